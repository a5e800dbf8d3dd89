package gateway

import (
	"bufio"
	"bytes"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http2/hpack"
)

// noLength is for a body that only the stream's end delimits.
const noLength = -1

var fieldLine = regexp.MustCompile(`^([^\s:]+):[ \t]*(.*?)[ \t]*$`)

// connectionFields are those that HTTP/2 forbids.
var connectionFields = []string{"connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"}

// field is a header or a trailer, with its name in lower case.
type field struct{ name, value string }

func readLine(in *bufio.Reader) (string, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return "", err
	}
	line, found := strings.CutSuffix(line, "\r\n")
	if !found {
		return "", fmt.Errorf("%w: %q", errNotInHTTP2, line)
	}
	return line, nil
}

func readFields(in *bufio.Reader) (fields []field, err error) {
	for {
		line, err := readLine(in)
		if err != nil || line == "" {
			return fields, err
		}
		parts := fieldLine.FindStringSubmatch(line)
		if parts == nil {
			return nil, fmt.Errorf("%w: %q", errNotInHTTP2, line)
		}
		fields = append(fields, field{strings.ToLower(parts[1]), parts[2]})
	}
}

// takeField removes the first field of that name, and returns its value.
func takeField(fields *[]field, name string) string {
	i := slices.IndexFunc(*fields, func(f field) bool { return f.name == name })
	if i < 0 {
		return ""
	}
	value := (*fields)[i].value
	*fields = slices.Delete(*fields, i, i+1)
	return value
}

func flatten(fields []field) (flat []string) {
	for _, f := range fields {
		flat = append(flat, f.name, f.value)
	}
	return flat
}

// takeConnection removes Connection and the fields that it names. It returns those, by name.
func takeConnection(fields *[]field) map[string]string {
	named := map[string]string{}
	for option := range strings.SplitSeq(strings.ToLower(takeField(fields, "connection")), ",") {
		option = strings.TrimSpace(option)
		named[option] = takeField(fields, option)
	}
	return named
}

// takeFraming removes Transfer-Encoding. A bad length is for the gateway to refuse.
func takeFraming(fields *[]field) (length int, chunked bool, err error) {
	length = noLength
	for _, f := range *fields {
		if f.name == "content-length" {
			length, _ = strconv.Atoi(f.value)
		}
	}
	coding := takeField(fields, "transfer-encoding")
	if coding != "" && coding != "chunked" {
		return 0, false, fmt.Errorf("%w: the coding %q", errNotInHTTP2, coding)
	}
	return length, coding != "", nil
}

func hasNoBody(method string, status int) bool {
	return method == http.MethodHead || status < 200 || status == http.StatusNoContent || status == http.StatusNotModified
}

// messageText is a message from the gateway, on its way from frames to text.
type messageText struct {
	bytes.Buffer
	remaining int // Of the body, or noLength.
}

// addHeaders follows the first line.
func (m *messageText) addHeaders(fields []hpack.HeaderField, bodiless bool) error {
	m.remaining = noLength
	for _, f := range fields {
		if f.Name != "content-length" {
			continue
		}
		length, err := strconv.ParseUint(f.Value, 10, 31)
		if err != nil || m.remaining != noLength {
			return fmt.Errorf("%w: %v", errViolation, f)
		}
		m.remaining = int(length)
	}
	if bodiless {
		m.remaining = 0
	}
	err := m.addFields(fields)
	if m.remaining == noLength {
		m.WriteString("Transfer-Encoding: chunked\r\n")
	}
	m.WriteString("\r\n")
	return err
}

func (m *messageText) addFields(fields []hpack.HeaderField) error {
	for _, f := range fields {
		if f.IsPseudo() || slices.Contains(connectionFields, f.Name) || f.Value != strings.Trim(f.Value, " \t") {
			return fmt.Errorf("%w: %v", errViolation, f)
		}
		fmt.Fprintf(m, "%s: %s\r\n", http.CanonicalHeaderKey(f.Name), f.Value)
	}
	return nil
}

func (m *messageText) addData(data []byte) error {
	switch {
	case len(data) == 0:
	case m.remaining == noLength:
		fmt.Fprintf(m, "%x\r\n%s\r\n", len(data), data)
	case len(data) <= m.remaining:
		m.remaining -= len(data)
		m.Write(data)
	default:
		return fmt.Errorf("%w: a body is longer than its length", errViolation)
	}
	return nil
}

func (m *messageText) addEnd(trailer []hpack.HeaderField) error {
	if m.remaining > 0 {
		return fmt.Errorf("%w: END_STREAM before the body was whole", errViolation)
	}
	if m.remaining == 0 && len(trailer) > 0 {
		return fmt.Errorf("%w: a trailer after a body with a length", errViolation)
	}
	if m.remaining == 0 {
		return nil
	}
	m.WriteString("0\r\n")
	err := m.addFields(trailer)
	m.WriteString("\r\n")
	return err
}
