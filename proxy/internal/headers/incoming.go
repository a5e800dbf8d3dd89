package headers

import (
	"bytes"
	"errors"
	"net/http"

	"sluice/chain"
)

// maxConnectionOptions bounds the names in Connection, each of which costs a pass over the fields.
const maxConnectionOptions = 64

// Errors in the fields that frame a message.
var (
	ErrBadLength   = errors.New("the Content-Length is repeated or not a number")
	ErrBadCoding   = errors.New("the Transfer-Encoding is not just chunked, or is on HTTP/1.0")
	errTwoFramings = errors.New("there is both a Content-Length and a Transfer-Encoding")
	errManyOptions = errors.New("the Connection header names more than 64 fields")
)

// Facts are what a message's headers say about its body and its connection.
type Facts struct {
	Length  int64 // from Content-Length, or chain.UnknownLength
	Chunked bool
	HTTP10  bool
	Close   bool // the connection ends after this message
	Upgrade bool // the header keeps its Upgrade field
	Expect  bool // the sender waits for 100 Continue
}

// CleanRequest reads a request's fields, and removes those that end at this hop.
func CleanRequest(header *chain.Header, http10, trustedPeer bool) (Facts, error) {
	p := parser{header: header, ofRequest: true, dropForwarding: !trustedPeer}
	p.HTTP10 = http10
	if err := p.read(); err != nil {
		return p.Facts, err
	}
	p.Upgrade = p.asksUpgrade && !http10 && tunnelsSafely(header)
	p.Expect = p.Expect && !http10
	p.dropHopByHop()
	return p.Facts, nil
}

// CleanResponse is CleanRequest for a response. Upgrading says that the request asked for an upgrade.
func CleanResponse(r *chain.Response, http10, upgrading bool) (Facts, error) {
	p := parser{header: &r.Header}
	p.HTTP10 = http10
	if err := p.read(); err != nil {
		return p.Facts, err
	}
	p.Upgrade = (upgrading || r.Status == http.StatusUpgradeRequired) && r.Header.Has("Upgrade")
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
	p.Close = p.HTTP10 && !p.keepAlive
	switch {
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
		p.Length = Decimal(value)
		if p.Length < 0 || repeated {
			p.err = ErrBadLength
		}
	case transferEncoding:
		if p.Chunked || p.HTTP10 || !chain.EqualFold(value, "chunked") {
			p.err = ErrBadCoding
		}
		p.Chunked = true
		drop = true
	case connection, upgrade:
		drop = role == connection && string(value) == "keep-alive"
		if drop {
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
	p.Close = p.Close || closes
	if count > maxConnectionOptions {
		return errManyOptions
	}
	return nil
}

func (p *parser) dropHopByHop() {
	if p.namesFields {
		p.dropNamed()
	}
	if p.undecided {
		p.header.Del("Connection")
		if !p.Upgrade {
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

// Decimal reads up to 18 digits and nothing else, or returns -1.
func Decimal(text []byte) (n int64) {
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

// ParseCost is about what parsing these header lines allocates. Ordinary ones are part of their connection's cost.
func ParseCost(lines []byte) int64 {
	const small, ordinaryCost, copies, perField = 1 << 10, 32 << 10, 3, 128
	if len(lines) <= small {
		return 0
	}
	cost := copies*len(lines) + perField*bytes.Count(lines, []byte("\n"))
	return int64(max(cost-ordinaryCost, 0))
}

// Reserve takes the ParseCost from the budget, for lines that come once a request has been admitted.
func Reserve(x *chain.Exchange, lines []byte) error {
	if cost := ParseCost(lines); cost > 0 {
		return x.Reserve(cost)
	}
	return nil
}
