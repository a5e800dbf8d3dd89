package http1client

import (
	"net/http"
	"testing"

	"sluice/chain"
	"sluice/proxy/internal/headers"
)

func TestABodyThatEndsWithItsConnectionLeavesThatUnfitForThePool(t *testing.T) {
	for length, want := range map[int64]bool{chain.UnknownLength: true, 2: false} {
		s := new(stream)
		s.noteResponse(http.StatusOK, headers.Facts{Length: length})
		s.StartBody(new(chain.Header))
		if closing := s.State().Closing; closing != want {
			t.Errorf("with a length of %d, closing: %t", length, closing)
		}
	}
}
