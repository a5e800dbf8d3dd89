package http1

import (
	"bytes"
	"errors"

	"sluice/chain"
)

// maxConnectionOptions bounds the names in Connection, each of which costs a pass over the fields.
const maxConnectionOptions = 64

// Faults in a head.
var (
	errBadField      = errors.New("a header line is malformed: it is folded, has a bad name or a control character, or does not end in CRLF")
	errBadLength     = errors.New("the Content-Length is repeated or not a number")
	errBadCoding     = errors.New("the Transfer-Encoding is not just chunked, or is on HTTP/1.0")
	errTwoFramings   = errors.New("there is both a Content-Length and a Transfer-Encoding")
	errManyOptions   = errors.New("the Connection header names more than 64 fields")
	errBadStatusLine = errors.New("the status line is malformed")
	// ErrVersion is about a well-formed request line.
	ErrVersion = errors.New("only HTTP/1.0 and HTTP/1.1 are spoken here")
)

// Facts are what a head says about its body and its connection.
type Facts struct {
	Length  int64 // from Content-Length, or chain.UnknownLength
	Chunked bool
	HTTP10  bool
	Close   bool // the connection ends after this message
	Upgrade bool // the header keeps its Upgrade field
	Expect  bool // the sender waits for 100 Continue
}

// ParseRequest reads a request's fields into header, without those that end at this hop.
func ParseRequest(head []byte, header *chain.Header, trusted bool) (Facts, error) {
	line, fields, err := splitHead(head)
	if err != nil {
		return Facts{}, err
	}
	p := parser{header: header, ofRequest: true, dropForwarding: !trusted}
	if p.HTTP10 = bytes.HasSuffix(line, []byte(" HTTP/1.0")); !p.HTTP10 && !bytes.HasSuffix(line, []byte(" HTTP/1.1")) {
		return p.Facts, ErrVersion
	}
	if !header.AddLines(fields) {
		return p.Facts, errBadField
	}
	if err := p.read(); err != nil {
		return p.Facts, err
	}
	p.Upgrade = p.asksUpgrade && !p.HTTP10 && tunnelsSafely(header)
	p.Expect = p.Expect && !p.HTTP10
	p.dropHopByHop()
	return p.Facts, nil
}

// tunnelsSafely is false of an upgrade to HTTP/2, through which further requests would pass the
// routes and filters unseen. Such a request is served as HTTP/1.1, as clients expect it may be.
func tunnelsSafely(header *chain.Header) (offered bool) {
	for protocol := range header.Items("Upgrade") {
		name, _, _ := bytes.Cut(protocol, []byte("/"))
		if chain.EqualFold(name, "h2c") || chain.EqualFold(name, "h2") || chain.EqualFold(name, "HTTP") || chain.EqualFold(name, "TLS") {
			return false
		}
		offered = true
	}
	return offered
}

// ParseResponse reads a response's head into r, which is empty. Upgrading says that the request asked for one.
func ParseResponse(head []byte, r *chain.Response, upgrading bool) (Facts, error) {
	line, fields, err := splitHead(head)
	if err != nil {
		return Facts{}, err
	}
	p := parser{header: &r.Header}
	const codeAt, codeEnd = len("HTTP/1.1 "), len("HTTP/1.1 200")
	if len(line) < codeEnd || (len(line) > codeEnd && line[codeEnd] != ' ') {
		return p.Facts, errBadStatusLine
	}
	p.HTTP10 = string(line[:codeAt]) == "HTTP/1.0 "
	status := decimal(line[codeAt:codeEnd])
	if status < 100 || (!p.HTTP10 && string(line[:codeAt]) != "HTTP/1.1 ") {
		return p.Facts, errBadStatusLine
	}
	r.Status = int(status)
	if string(line[codeAt:]) != "200 OK" {
		r.SetReason(line[min(codeEnd+1, len(line)):])
	}
	if err := addResponseFields(&r.Header, fields); err != nil {
		return p.Facts, err
	}
	if err := p.read(); err != nil {
		return p.Facts, err
	}
	p.Upgrade = (upgrading || status == 426) && r.Header.Has("Upgrade")
	p.dropHopByHop()
	return p.Facts, nil
}

type parser struct {
	Facts
	header         *chain.Header
	ofRequest      bool
	dropForwarding bool
	err            error

	keepAlive   bool
	asksUpgrade bool
	namesFields bool // Connection lists more than the usual options
	undecided   bool // Connection or Upgrade fields are still in the header
}

func (p *parser) read() error {
	p.Length = chain.UnknownLength
	p.header.DelFunc(func(name, value []byte) bool {
		role := roleOf(name)
		return role != endToEnd && p.note(role, value)
	})
	switch p.Close = p.HTTP10 && !p.keepAlive; {
	case p.err != nil:
		return p.err
	case p.Chunked && p.Length >= 0:
		return errTwoFramings
	case p.undecided:
		return p.readConnection()
	}
	return nil
}

// note takes in a field with a role, and reports whether it can go at once.
func (p *parser) note(role role, value []byte) (drop bool) {
	switch role {
	case contentLength:
		repeated := p.Length >= 0
		if p.Length = decimal(value); p.Length < 0 || repeated {
			p.err = errBadLength
		}
	case transferEncoding:
		if p.Chunked || p.HTTP10 || !chain.EqualFold(value, "chunked") {
			p.err = errBadCoding
		}
		p.Chunked, drop = true, true
	case connection, upgrade:
		if drop = role == connection && string(value) == "keep-alive"; drop {
			p.keepAlive = true
		} else {
			p.undecided = true
		}
	case expect:
		p.Expect = p.Expect || chain.EqualFold(value, "100-continue")
	default:
		drop = role == hopByHop || (role == forwarding && p.dropForwarding) || (role == forwardingAlias && p.ofRequest)
	}
	return drop
}

func (p *parser) readConnection() error {
	count, closes := 0, false
	for option := range p.header.Items("Connection") {
		switch {
		case chain.EqualFold(option, "keep-alive"):
			p.Close = false
		case chain.EqualFold(option, "close"):
			closes = true
		case chain.EqualFold(option, "upgrade"):
			p.asksUpgrade = true
		default:
			p.namesFields = true
		}
		count++
	}
	if p.Close = p.Close || closes; count > maxConnectionOptions {
		return errManyOptions
	}
	return nil
}

func (p *parser) dropHopByHop() {
	if p.namesFields {
		p.dropNamed()
	}
	if p.undecided {
		if p.header.Del("Connection"); !p.Upgrade {
			p.header.Del("Upgrade")
		}
	}
}

// dropNamed removes the fields that Connection lists, but for those that the message cannot do without.
func (p *parser) dropNamed() {
	var room [maxConnectionOptions][]byte
	options := room[:0]
	for option := range p.header.Items("Connection") {
		options = append(options, option)
	}
	p.header.DelFunc(func(name, _ []byte) bool {
		for _, option := range options {
			if chain.EqualFold(name, option) {
				role := roleOf(name)
				return role != host && role != contentLength && role != upgrade
			}
		}
		return false
	})
}

// decimal reads up to 18 digits and nothing else, or returns -1.
func decimal(text []byte) (n int64) {
	if len(text) == 0 || len(text) > 18 {
		return -1
	}
	for _, c := range text {
		if c < '0' || c > '9' {
			return -1
		}
		n = n*10 + int64(c-'0')
	}
	return n
}
