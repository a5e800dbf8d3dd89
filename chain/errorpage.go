package chain

import (
	"encoding/json"
	"html"
	"net/http"
	"strconv"
	"strings"
	"time"

	"sluice/conf"
)

// ErrorPages are sets of configured error bodies. An earlier set beats a later one.
type ErrorPages []map[string]conf.ErrorPage

// Apply puts the page for the exchange's failure in place of the built-in reply, if there is one.
func (sets ErrorPages) Apply(x *Exchange) {
	status := strconv.Itoa(x.Failure.Status)
	for _, pages := range sets {
		for _, name := range [...]string{status, status[:1] + "xx", "default"} {
			if page, found := pages[name]; found {
				x.Respond(x.Failure.Status, []byte(x.fillErrorPage(page)))
				x.Response.Header.Add("Content-Type", []byte(page.ContentType))
				x.Response.Header.Add("X-Content-Type-Options", []byte("nosniff"))
				return
			}
		}
	}
}

func (x *Exchange) fillErrorPage(page conf.ErrorPage) string {
	quote := html.EscapeString
	switch contentType := strings.ToLower(page.ContentType); {
	case strings.Contains(contentType, "json"):
		quote = func(text string) string {
			quoted, _ := json.Marshal(text)
			return string(quoted[1 : len(quoted)-1])
		}
	case strings.HasPrefix(contentType, "text/plain"):
		quote = func(text string) string { return text }
	}
	return strings.NewReplacer(
		"{status}", strconv.Itoa(x.Failure.Status),
		"{error}", quote(http.StatusText(x.Failure.Status)),
		"{message}", quote(x.Failure.Message()),
		"{path}", quote(string(x.Request.OriginalPath)),
		"{requestId}", quote(string(x.ID())),
		"{timestamp}", time.Now().UTC().Format(timestampLayout),
	).Replace(page.Body)
}
