package chain

import (
	"io"
	"strings"
	"testing"
)

func TestABodyThatIsBeingSentIsLeftAlone(t *testing.T) {
	var stream io.Reader = strings.NewReader("a")
	r := Request{Message: Message{Stream: stream, Length: UnknownLength}, Sent: true}
	r.DropAliases("X-User")
	if r.Stream != stream {
		t.Error("the stream was replaced while the upload may be reading it")
	}
}

func TestOnlyTheClientsFieldsCountAsReceived(t *testing.T) {
	var x Exchange
	header := &x.Request.Header
	for _, lines := range []string{"A: 1\r\n", "", "A: 1\r\nLonger: 2\r\n"} {
		x.Reset()
		header.AddLines([]byte(lines))
		sent := header.Len()
		if sent > 0 && !header.Received(sent-1) {
			t.Errorf("%q: routing takes the client's field for a filter's", lines)
		}
		x.original.note(&x.Request)
		header.Add("B", nil)
		header.AddLines([]byte("C: 3\r\n"))
		for i := range header.Len() {
			if header.Received(i) != (i < sent) {
				t.Errorf("%q: Received is %v for %s", lines, header.Received(i), header.Name(i))
			}
		}
	}
}
