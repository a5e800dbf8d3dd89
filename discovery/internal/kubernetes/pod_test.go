package kubernetes

import (
	"context"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"sluice/conf"
	"sluice/discovery/internal/listing"
)

func TestAPodUsesItsServiceAccountAsTheTokenRotates(t *testing.T) {
	defer func(folder string) { accountFolder = folder }(accountFolder)
	accountFolder = t.TempDir()
	save := func(name, text string) {
		if err := os.WriteFile(filepath.Join(accountFolder, name), []byte(text), 0o600); err != nil {
			t.Error(err)
		}
	}
	seen := make(chan string, 2)
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if seen <- r.Header.Get("Authorization") + " " + r.URL.Path; r.URL.Query().Has("watch") {
			w.WriteHeader(http.StatusForbidden)
		}
		_, _ = io.WriteString(w, `{"metadata":{"resourceVersion":"1"},"items":null}`)
	}))
	defer server.Close()
	host, port, _ := net.SplitHostPort(server.Listener.Addr().String())
	t.Setenv("KUBERNETES_SERVICE_HOST", host)
	t.Setenv("KUBERNETES_SERVICE_PORT", port)
	save("ca.crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	save("namespace", "prod")
	save("token", "one\n")

	settings := conf.Kubernetes{Registry: conf.Registry{Timeout: time.Minute}}
	follow := func() error {
		return New(settings).Follow(context.Background(), 0, func(listing.Answer) { save("token", "two") })
	}
	if err := follow(); !strings.Contains(err.Error(), "403") {
		t.Fatal(err)
	}
	for _, token := range []string{"one", "two"} {
		if got := <-seen; got != "Bearer "+token+" /apis/discovery.k8s.io/v1/namespaces/prod/endpointslices" {
			t.Errorf("got %q", got)
		}
	}

	if filled, _ := fillFromPod(conf.Kubernetes{Registry: conf.Registry{Servers: []conf.RegistryServer{{URL: server.URL}}}}); filled.TokenFile != "" {
		t.Error("the pod's token would go to a server that was named")
	}
	t.Setenv("KUBERNETES_SERVICE_HOST", "")
	if err := follow(); !strings.Contains(err.Error(), "outside a pod") {
		t.Error(err)
	}
}
