package gateway

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
)

// anyKey stands for the key that the gateway makes up for a WebSocket, since extended CONNECT has none.
const anyKey = "Sec-WebSocket-Key: ????????????????????????\r\n"

var (
	statusLines    = regexp.MustCompile(`HTTP/1\.1 (\d{3}) [^\r]*\r\n`)
	headerLines    = regexp.MustCompile(`(?m)^([\w-]+):[ \t]*([^\r\n]*?)[ \t]*\r\n`)
	fieldNames     = regexp.MustCompile(`(?m)^[\w-]+:`)
	hopLines       = regexp.MustCompile(`(?m)^(Connection|Upgrade|Sec-WebSocket-Accept): .*\n`)
	handshakeLines = regexp.MustCompile(`(Sec-WebSocket-Key: .*\n)?Upgrade: websocket\r\n`)
)

// expectation is a text, less what HTTP/2 has lost of it on the way.
type expectation struct {
	text    string
	anyCase map[int]bool // By position.
	anyByte map[int]bool
}

func (e expectation) allows(i int, c byte) bool {
	return c == e.text[i] || e.anyByte[i] || (e.anyCase[i] && strings.EqualFold(string(c), e.text[i:i+1]))
}

// expectation is exact unless a side speaks HTTP/2. That has no reason phrase, no case in names,
// no space around values, and no headers about the connection.
func (p *peer) expectation(text string) expectation {
	translated := (p.rig.overH2 || p.rig.toH2) && p.rig.hadClient.Load()
	if !translated || !strings.Contains(text, "\r\n") {
		return expectation{text: text}
	}
	// Long bodies would only make the patterns slow.
	end := strings.LastIndex(text, "\r\n") + len("\r\n")
	lines := headerLines.ReplaceAllString(text[:end], "$1: $2\r\n")
	lines = statusLines.ReplaceAllStringFunc(lines, withUsualReason)
	if _, isClient := p.Conn.(*translator); isClient {
		lines = hopLines.ReplaceAllString(lines, "")
	} else if p.rig.overH2 {
		lines = handshakeLines.ReplaceAllString(lines, "Upgrade: websocket\r\n"+anyKey)
	}

	e := expectation{text: lines + text[end:], anyCase: map[int]bool{}, anyByte: map[int]bool{}}
	for _, name := range fieldNames.FindAllStringIndex(lines, -1) {
		for i := name[0]; i < name[1]; i++ {
			e.anyCase[i] = true
		}
	}
	if start := strings.Index(lines, anyKey); start >= 0 {
		for i, c := range anyKey {
			e.anyByte[start+i] = c == '?'
		}
	}
	return e
}

func withUsualReason(line string) string {
	code := statusLines.FindStringSubmatch(line)[1]
	status, _ := strconv.Atoi(code) // The pattern allows only digits.
	return "HTTP/1.1 " + code + " " + http.StatusText(status) + "\r\n"
}
