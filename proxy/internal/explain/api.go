package explain

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"sluice/conf"
	"sluice/router"
)

// Path is where the admin listener takes a Request by POST.
const Path = "/actuator/gateway/explain"

const (
	maxRequestJSON = 1 << 20
	maxReportJSON  = 64 << 20
	askTimeout     = time.Minute
)

// BadRequest is a fault in a Request itself.
type BadRequest struct{ error }

type problem struct {
	Error string `json:"error"`
}

// Handler explains requests against whatever is being served.
func Handler(current func() (*conf.Config, *router.Table)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		refuse := func(status int, format string, args ...any) {
			w.WriteHeader(status)
			_ = json.NewEncoder(w).Encode(problem{fmt.Sprintf(format, args...)})
		}
		var request Request
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestJSON))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&request); err != nil {
			if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
				refuse(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d bytes", maxRequestJSON)
			} else {
				refuse(http.StatusBadRequest, `expected JSON such as {"method": "GET", "url": "/shop", "headers": ["Name: value"]}: %v`, err)
			}
			return
		}
		if decoder.More() {
			refuse(http.StatusBadRequest, "more follows the request; send one JSON object")
		} else if report, err := New(current()).Explain(request); err != nil {
			refuse(http.StatusBadRequest, "%v", err)
		} else {
			_ = json.NewEncoder(w).Encode(report)
		}
	}
}

// Remote returns a Func that asks the admin listener at an address.
func Remote(address, token string) (Func, error) {
	if strings.HasPrefix(address, ":") { // as admin.listen may have it
		address = "127.0.0.1" + address
	}
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.User != nil || (base.Scheme != "http" && base.Scheme != "https") {
		return nil, errors.New("expected the admin listener's address, such as 127.0.0.1:9090, without a user name or password")
	}
	client := &http.Client{Timeout: askTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return func(request Request) (*Report, error) {
		body, err := json.Marshal(request)
		if err != nil {
			return nil, BadRequest{err}
		}
		post, err := http.NewRequest(http.MethodPost, base.JoinPath(Path).String(), bytes.NewReader(body))
		if err != nil {
			return nil, err
		}
		if post.Header.Set("Content-Type", "application/json"); token != "" {
			post.Header.Set("Authorization", "Bearer "+token)
		}
		reply, err := client.Do(post)
		if err != nil {
			return nil, err
		}
		defer reply.Body.Close()
		return readReport(reply)
	}, nil
}

// ErrToken means that the admin listener wants a token, or another one.
var ErrToken = errors.New("the gateway wants its admin.token")

func readReport(reply *http.Response) (*Report, error) {
	decoder := json.NewDecoder(io.LimitReader(reply.Body, maxReportJSON))
	var report Report
	var refusal problem
	switch status := reply.StatusCode; {
	case status == http.StatusOK && decoder.Decode(&report) == nil && report.Request != "":
		return &report, nil
	case status == http.StatusUnauthorized:
		return nil, ErrToken
	case (status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge) && decoder.Decode(&refusal) == nil:
		return nil, BadRequest{errors.New(refusal.Error)}
	}
	return nil, fmt.Errorf("%s answers %d with no report; is that the address of admin.listen?", reply.Request.URL.Host, reply.StatusCode)
}
