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

func TestAnExchangeForgetsWhichFieldsItReceived(t *testing.T) {
	var x Exchange
	header := &x.Request.Header
	header.AddLines([]byte("A: 1\r\n"))
	header.Add("B", nil)
	if !header.Received(0) || header.Received(1) {
		t.Errorf("got %v and %v", header.Received(0), header.Received(1))
	}
	x.Reset()
	header.Add("B", nil)
	if header.Received(0) {
		t.Error("a filter's field counts as the client's")
	}
}
