package dashboard

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"
)

//go:embed web/*.html web/*.css web/*.js web/*.svg
var web embed.FS

// policy lets the page load only its own files and call only its own origin. With Trusted Types
// required and no policy for them, the browser refuses every way to turn a string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// mediaTypes stand here since the system's table may be wrong, and a browser then refuses a module.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(r.PathValue("file"), "index.html")
	content, err := web.ReadFile("web/" + name)
	if err != nil || r.PathValue("file") == "index.html" { // its links are relative to /
		http.NotFound(w, r)
		return
	}
	header, sum := w.Header(), sha256.Sum256(content)
	header.Set("Content-Type", mediaTypes[path.Ext(name)])
	header.Set("Content-Security-Policy", policy)
	header.Set("X-Frame-Options", "DENY")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cache-Control", "no-cache") // an upgrade changes the files under the same names
	header.Set("ETag", fmt.Sprintf(`"%x"`, sum[:10]))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}
