package explain

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"sluice/chain"
	"sluice/proxy/internal/http1"
)

// Request is a made-up request. Only URL must be set.
type Request struct {
	Method string `json:"method,omitempty"`
	// URL is a path with its query, perhaps after http:// or https:// and a host.
	URL string `json:"url"`
	// Headers are lines such as "Accept: text/html".
	Headers []string `json:"headers,omitempty"`
	Body    string   `json:"body,omitempty"`
	// From is the client's IP address.
	From string    `json:"from,omitempty"`
	At   time.Time `json:"at,omitzero"`
	// Draw names the routes to take in weighted groups.
	Draw  []string `json:"draw,omitempty"`
	Reply Reply    `json:"reply,omitzero"`
}

// Reply is what the upstream is taken to answer. The zero value is an empty 200.
type Reply struct {
	Status  int      `json:"status,omitempty"`
	Headers []string `json:"headers,omitempty"`
	Body    string   `json:"body,omitempty"`
}

// head writes the request's head as a client would.
func (r *Request) head() (head []byte, secure bool, err error) {
	if !chain.ValidName(r.Method) {
		return nil, false, fmt.Errorf("%q is not a method", r.Method)
	}
	target, _, _ := strings.Cut(r.URL, "#")
	host := "localhost"
	if !strings.HasPrefix(target, "/") && target != "*" {
		scheme, rest, _ := strings.Cut(target, "://")
		end := strings.IndexAny(rest+"/", "/?")
		host, target, secure = rest[:end], "/"+strings.TrimPrefix(rest[end:], "/"), strings.EqualFold(scheme, "https")
		if host == "" || (!secure && !strings.EqualFold(scheme, "http")) {
			return nil, false, errors.New("the URL must be a path, such as /shop?page=2, or start with http:// or https:// and a host")
		}
	}
	if strings.Contains(host, "@") {
		return nil, false, errors.New("the URL cannot hold a user name or password; give an Authorization header")
	}
	if strings.ContainsFunc(host+target, func(c rune) bool { return c <= ' ' || c == 0x7f }) {
		return nil, false, errors.New("the URL has a space or a control character; write a space as %20")
	}
	lines := r.Headers
	if valuesOf(lines, "Host") == nil {
		lines = slices.Concat([]string{"Host: " + host}, lines)
	}
	if r.Body != "" && valuesOf(lines, "Content-Length") == nil && valuesOf(lines, "Transfer-Encoding") == nil {
		lines = slices.Concat(lines, []string{fmt.Sprint("Content-Length: ", len(r.Body))})
	}
	head, err = joinHead(r.Method+" "+target+" HTTP/1.1", lines)
	return head, secure, err
}

func (r *Request) peer() (netip.AddrPort, error) {
	address, err := netip.ParseAddr(r.From)
	if err != nil {
		err = fmt.Errorf("the client's address, %q, is not an IP address", r.From)
	}
	return netip.AddrPortFrom(address.Unmap(), 0), err
}

func (r *Reply) head() ([]byte, error) {
	if r.Status < 200 || r.Status > 599 {
		return nil, fmt.Errorf("the reply's status, %d, is not from 200 to 599", r.Status)
	}
	return joinHead(fmt.Sprintf("HTTP/1.1 %d ", r.Status), r.Headers)
}

func joinHead(first string, lines []string) ([]byte, error) {
	head := []byte(first + "\r\n")
	for _, line := range lines {
		if name, _, _ := strings.Cut(line, ":"); strings.Contains(line, "\n") || !new(chain.Header).AddLines([]byte(line+"\r\n")) {
			return nil, fmt.Errorf(`the header %.20q is not one line of the form "Name: value"`, name)
		}
		head = append(append(head, line...), "\r\n"...)
	}
	if len(head)+2 > http1.MaxHead {
		return nil, fmt.Errorf("the head is larger than the limit of %d bytes", http1.MaxHead)
	}
	return append(head, "\r\n"...), nil
}

// valuesOf returns the values of the header lines of one name.
func valuesOf(lines []string, wanted string) (values []string) {
	for _, line := range lines {
		if name, value, _ := strings.Cut(line, ":"); strings.EqualFold(name, wanted) {
			values = append(values, strings.Trim(value, " \t"))
		}
	}
	return values
}
