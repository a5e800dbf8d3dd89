package callout

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"sluice/chain"
	"sluice/conf"
)

func TestConnectionsToAHostAreBounded(t *testing.T) {
	client := Shared(new(chain.Setup), Settings{})
	synctest.Test(t, func(t *testing.T) {
		var dials atomic.Int32
		client.transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
			dials.Add(1)
			<-t.Context().Done()
			return nil, net.ErrClosed
		}
		for range 1030 {
			go client.RoundTrip(httptest.NewRequest(http.MethodGet, "http://127.0.0.1/", nil))
		}
		if synctest.Wait(); dials.Load() != 1024 {
			t.Errorf("%d connections", dials.Load())
		}
	})
}

func TestAServiceNeedsTLS12(t *testing.T) {
	service := httptest.NewUnstartedServer(http.NotFoundHandler())
	service.TLS = &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11}
	service.Config.ErrorLog = log.New(io.Discard, "", 0)
	service.StartTLS()
	defer service.Close()
	client := Shared(new(chain.Setup), Settings{TLS: conf.TLS{SkipVerify: true}})
	reply, err := client.RoundTrip(httptest.NewRequest(http.MethodGet, service.URL, nil))
	if err == nil {
		_ = reply.Body.Close()
		t.Fatal("the service answered over TLS 1.1")
	}
	if !strings.Contains(err.Error(), "protocol version") {
		t.Error(err)
	}
}
