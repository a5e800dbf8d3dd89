package http1

import (
	"bytes"
	"errors"
	"net/http"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

// Refusals of a request.
var (
	ErrMalformed = chain.Fail(http.StatusBadRequest, errors.New("the request line or a header is malformed, or the Host is missing or repeated"))
	ErrConnect   = chain.Fail(http.StatusMethodNotAllowed, errors.New("this is not a forward proxy, so it takes no CONNECT"))
	errBadScheme = chain.Fail(http.StatusBadRequest, errors.New("the target is not an http or https address"))
)

var rootPath = []byte("/")

// RequestHead is a head, with the parts of it that are known already. None is empty but Host.
type RequestHead struct{ Text, Method, Target, Host []byte }

// Read fills in the request. Its error is a chain.Failure.
func (h *RequestHead) Read(request *chain.Request, trustedPeer bool) (headers.Facts, error) {
	request.Method = h.Method
	request.OriginalHost = h.Host
	if string(h.Method) == http.MethodConnect {
		return headers.Facts{}, ErrConnect
	}
	target := h.Target
	absolute := target[0] != '/' && target[0] != '*'
	if absolute {
		scheme, rest, _ := bytes.Cut(target, []byte("://"))
		if !chain.EqualFold(scheme, "http") && !chain.EqualFold(scheme, "https") {
			return headers.Facts{}, errBadScheme
		}
		target = rest[min(len(h.Host), len(rest)):] // fasthttp has taken the host from it.
	}
	SetTarget(request, target)

	facts, err := ParseRequest(h.Text, &request.Header, trustedPeer)
	if err == nil {
		err = headers.CheckHost(h.Host)
	}
	if err != nil {
		return facts, Refusal(err)
	}
	if absolute {
		request.Header.Set("Host", h.Host)
	}
	return facts, nil
}

// SetTarget splits a target that is not absolute into the path and the query.
func SetTarget(request *chain.Request, target []byte) {
	request.Path = target
	if mark := bytes.IndexByte(target, '?'); mark >= 0 {
		request.Path = target[:mark]
		request.Query = target[mark:]
	}
	if len(request.Path) == 0 {
		request.Path = rootPath
	}
	request.OriginalPath = request.Path
}

// Refusal is the failure to answer an error in a request's head with.
func Refusal(err error) error {
	if errors.Is(err, ErrHeadTooLarge) {
		return chain.Fail(http.StatusRequestHeaderFieldsTooLarge, err)
	}
	return chain.Fail(http.StatusBadRequest, err)
}
