package http1

import (
	"bytes"
	"errors"
	"net/http"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

// Errors in a head.
var (
	errBadField      = errors.New("a header line is malformed: it is folded, has a bad name or a control character, or does not end in CRLF")
	errBadStatusLine = errors.New("the status line is malformed")
	// ErrVersion is about a well-formed request line.
	ErrVersion = errors.New("only HTTP/1.0 and HTTP/1.1 are spoken here")
)

// ParseRequest reads a request's fields into header, without those that end at this hop.
func ParseRequest(head []byte, header *chain.Header, trusted bool) (headers.Facts, error) {
	line, fields, err := splitHead(head)
	if err != nil {
		return headers.Facts{}, err
	}
	http10 := bytes.HasSuffix(line, []byte(" HTTP/1.0"))
	if !http10 && !bytes.HasSuffix(line, []byte(" HTTP/1.1")) {
		return headers.Facts{}, ErrVersion
	}
	if !header.AddLines(fields) {
		return headers.Facts{HTTP10: http10}, errBadField
	}
	return headers.CleanRequest(header, http10, trusted)
}

// ParseResponse reads a response's head into r, which is empty. Upgrading says that the request asked for one.
func ParseResponse(head []byte, r *chain.Response, upgrading bool) (headers.Facts, error) {
	line, fields, err := splitHead(head)
	if err != nil {
		return headers.Facts{}, err
	}
	const codeAt, codeEnd = len("HTTP/1.1 "), len("HTTP/1.1 200")
	if len(line) < codeEnd || (len(line) > codeEnd && line[codeEnd] != ' ') {
		return headers.Facts{}, errBadStatusLine
	}
	http10 := string(line[:codeAt]) == "HTTP/1.0 "
	status := headers.Decimal(line[codeAt:codeEnd])
	if status < http.StatusContinue || (!http10 && string(line[:codeAt]) != "HTTP/1.1 ") {
		return headers.Facts{}, errBadStatusLine
	}
	r.Status = int(status)
	if string(line[codeAt:]) != "200 OK" {
		r.SetReason(line[min(codeEnd+1, len(line)):])
	}
	if err := addResponseFields(&r.Header, fields); err != nil {
		return headers.Facts{}, err
	}
	return headers.CleanResponse(r, http10, upgrading)
}
