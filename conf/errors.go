package conf

import (
	"mime"
	"regexp"
	"strings"
)

var errorPageKey = regexp.MustCompile(`^([45](\d\d|xx)|default)$`)

func (e *Errors) decode(path, pages value) {
	if path.string(&e.Path) && (!strings.HasPrefix(e.Path, "/") || strings.ContainsAny(e.Path, "?# ")) {
		path.failf(`expected a path that a route takes, such as "/error", not %q`, e.Path)
	}
	for _, entry := range pages.entries() {
		name, page := strings.ToLower(entry.node.Key), ErrorPage{}
		if !errorPageKey.MatchString(name) {
			entry.failf("expected a status from 400 to 599, 4xx, 5xx or default")
		}
		entry.table(func(key func(string) value) { page.decode(entry, key) })
		if e.Pages == nil {
			e.Pages = map[string]ErrorPage{}
		}
		e.Pages[name] = page
	}
}

func (p *ErrorPage) decode(entry value, key func(string) value) {
	body, file, contentType := key("body"), key("file"), key("content_type")
	if body.present() == file.present() {
		entry.failf("give either body or file")
	}
	if !body.string(&p.Body) {
		p.Body, _ = file.fileText()
	}
	if !contentType.string(&p.ContentType) {
		p.ContentType = GuessContentType(p.Body)
	} else if _, _, err := mime.ParseMediaType(p.ContentType); err != nil {
		contentType.failf(`expected a type such as "text/html; charset=utf-8", not %q`, p.ContentType)
	}
}

var looksLikeJSON = regexp.MustCompile(`^\s*(\{\s*["}]|\[)`)

// GuessContentType tells JSON, HTML and plain text apart, for a body in the configuration.
func GuessContentType(body string) string {
	switch {
	case looksLikeJSON.MatchString(body):
		return "application/json"
	case strings.HasPrefix(strings.TrimSpace(body), "<"):
		return "text/html; charset=utf-8"
	}
	return "text/plain; charset=utf-8"
}
