// Package reply holds the filters that answer a request, or change its status.
package reply

import (
	"bytes"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"sluice/chain"
	"sluice/conf"
)

// SetStatus replaces the response's status, but never that of a failure or of an upgrade.
func SetStatus(s *chain.Setup) chain.Filter {
	status := s.Status("status", 0, 200, 999)
	const reportArg = "originalStatusHeaderName"
	report := s.StringOr(reportArg, "")
	if report != "" {
		s.CheckHeaderName(reportArg, report)
	}
	return chain.Filter{Status: status, Post: func(x *chain.Exchange) error {
		if x.Failure != nil || x.Response.Status == http.StatusSwitchingProtocols {
			return nil
		}
		if report != "" {
			x.Response.Header.Set(report, append(strconv.AppendInt(append(x.Scratch(), '['), int64(x.Response.Status), 10), ']'))
		}
		x.Response.Status = status
		return nil
	}}
}

// RedirectTo answers with a redirect.
func RedirectTo(s *chain.Setup) chain.Filter {
	status, target := s.Status("status", 0, 300, 399), s.HeaderValue("url", s.String("url"))
	if _, err := url.Parse(target); err != nil || strings.Contains(target, " ") {
		s.Failf("url", "%q is not a URL", target)
	}
	withQuery := s.Bool("includeRequestParams", false)
	fragmentAt, joint := strings.IndexByte(target+"#", '#'), byte('?')
	if strings.Contains(target[:fragmentAt], "?") {
		joint = '&'
	}
	return chain.Filter{Status: status, Pre: func(x *chain.Exchange) error {
		location := append(x.Scratch(), target[:fragmentAt]...)
		if query := bytes.TrimPrefix(x.Request.Query, []byte("?")); withQuery && len(query) > 0 {
			location = append(append(location, joint), query...)
		}
		x.Respond(status, nil)
		x.Response.Header.Add("Location", append(location, target[fragmentAt:]...))
		return nil
	}}
}

// Respond answers with a fixed reply.
func Respond(s *chain.Setup) chain.Filter {
	status, body := s.Status("status", http.StatusOK, 200, 999), s.StringOr("body", "")
	headers := s.Table("headers")
	typed := body == ""
	for _, h := range headers {
		s.CheckHeaderName("headers", h.Key)
		s.HeaderValue("headers", h.Value)
		typed = typed || strings.EqualFold(h.Key, "Content-Type")
	}
	if !typed {
		headers = append(headers, conf.Arg{Key: "Content-Type", Value: conf.GuessContentType(body)})
	}
	if body != "" && (status == http.StatusNoContent || status == http.StatusNotModified) {
		s.Failf("body", "a %d has no body", status)
	}
	var lines []byte
	for _, h := range headers {
		lines = append(lines, h.Key+": "+h.Value+"\r\n"...)
	}
	content := []byte(body)
	return chain.Filter{Status: status, Pre: func(x *chain.Exchange) error {
		x.Respond(status, content)
		x.Response.Header.AddLines(lines)
		return nil
	}}
}
