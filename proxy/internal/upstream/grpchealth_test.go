package upstream

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
)

func TestOnlyAWholeServingAnswerIsHealthy(t *testing.T) {
	const answer = "\x00\x00\x00\x00\x02\x08\x01"
	failsAfter := func(text string) io.Reader {
		return io.MultiReader(strings.NewReader(text), iotest.ErrReader(io.ErrUnexpectedEOF))
	}
	for name, c := range map[string]struct {
		body    io.Reader
		status  string
		healthy bool
	}{
		"serving":                   {strings.NewReader(answer), "0", true},
		"not serving":               {strings.NewReader(answer[:6] + "\x02"), "0", false},
		"an error":                  {strings.NewReader(answer), "14", false},
		"no status":                 {strings.NewReader(answer), "", false},
		"no message":                {strings.NewReader(""), "0", false},
		"cut":                       {failsAfter(answer), "0", false},
		"too long to be read whole": {failsAfter(answer + strings.Repeat("x", 4<<10)), "0", true},
	} {
		err := readGRPCHealth(&http.Response{Body: io.NopCloser(c.body), Trailer: http.Header{"Grpc-Status": {c.status}}})
		if (err == nil) != c.healthy {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
