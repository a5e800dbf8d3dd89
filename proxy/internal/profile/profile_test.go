package profile

import (
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime/trace"
	"strings"
	"testing"
	"time"
)

func serve(t *testing.T, writeTimeout time.Duration) func(path string) (int, string) {
	mux := http.NewServeMux()
	for _, mount := range Mounts() {
		if mount.Public {
			t.Errorf("%s is public", mount.Pattern)
		}
		mux.Handle(mount.Pattern, mount.Handler)
	}
	server := httptest.NewUnstartedServer(mux)
	server.Config.WriteTimeout = writeTimeout
	server.Start()
	t.Cleanup(server.Close)
	return func(path string) (int, string) {
		t.Helper()
		reply, err := server.Client().Get(server.URL + "/debug/pprof/" + path)
		if err != nil {
			t.Fatal(err)
		}
		defer reply.Body.Close()
		body, err := io.ReadAll(reply.Body)
		if err != nil {
			t.Fatal(err)
		}
		if unzipped, err := gzip.NewReader(strings.NewReader(string(body))); err == nil {
			if body, err = io.ReadAll(unzipped); err != nil {
				t.Fatal(err)
			}
		}
		return reply.StatusCode, string(body)
	}
}

func TestARecordingOutlastsTheWriteTimeout(t *testing.T) {
	if status, body := serve(t, 700*time.Millisecond)("profile?seconds=1"); status != http.StatusOK || !strings.Contains(body, "nanoseconds") {
		t.Errorf("got %d %.100q", status, body)
	}
}

func TestProfilesAndRefusals(t *testing.T) {
	get := serve(t, 0)
	if trace.Start(io.Discard) == nil {
		defer trace.Stop()
	}
	for path, want := range map[string]struct {
		status int
		text   string
	}{
		"":                    {200, "goroutine"},
		"heap?gc=1":           {200, "inuse_space"},
		"goroutine?debug=2":   {200, "TestProfilesAndRefusals"},
		"goroutine?debug=x":   {400, "debug: expected"},
		"heap?seconds=5":      {400, "-base"},
		"profile?seconds=601": {400, "from 1 to 600"},
		"trace":               {409, "under way"},
		"cmdline":             {404, ""},
	} {
		if status, body := get(path); status != want.status || !strings.Contains(body, want.text) {
			t.Errorf("%s: got %d %.100q, want %v", path, status, body, want)
		}
	}
}
