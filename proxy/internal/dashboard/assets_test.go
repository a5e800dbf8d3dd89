package dashboard

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestAssets(t *testing.T) {
	mux := http.NewServeMux()
	for _, mount := range new(Dashboard).Mounts() {
		if mount.Public {
			mux.Handle(mount.Pattern, mount.Handler)
		}
	}
	get := func(path, etag string) *httptest.ResponseRecorder {
		request, reply := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
		request.Header.Set("If-None-Match", etag)
		mux.ServeHTTP(reply, request)
		return reply
	}
	for path, mediaType := range map[string]string{
		"/": "text/html", "/dashboard/main.js": "text/javascript", "/dashboard/base.css": "text/css", "/dashboard/icon.svg": "image/svg+xml",
	} {
		reply := get(path, `"older"`)
		header := reply.Header()
		if reply.Code != http.StatusOK || !strings.HasPrefix(header.Get("Content-Type"), mediaType) || header.Get("X-Frame-Options") != "DENY" {
			t.Errorf("%s: %d %v", path, reply.Code, header)
		}
		policy := header.Get("Content-Security-Policy")
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: the policy is %q", path, policy)
		}
		if again := get(path, header.Get("ETag")); again.Code != http.StatusNotModified {
			t.Errorf("%s with its ETag: %d", path, again.Code)
		}
	}
	for _, path := range []string{"/absent", "/dashboard/absent.js", "/dashboard/types.d.ts", "/dashboard/..%2Fassets.go", "/dashboard/data/status"} {
		if reply := get(path, ""); reply.Code != http.StatusNotFound {
			t.Errorf("%s: %d", path, reply.Code)
		}
	}
}
