package escape

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

func TestCheckPath(t *testing.T) {
	for want, paths := range map[error]string{
		nil:           `/ /a.b /... /.a /a. /a;.. /a//b /%252e%252e /a%2Fb /é /a%00`,
		ErrDotSegment: `/. /.. /a/../b /%2e%2E/ /.%2e /..;x/a /..%3Bx /a%2F..%2fb /a%5C.. /a\..\b /a;x%2F../`,
		ErrBadEscape:  `/% /%2 /%zz /a%2g`,
		ErrBadPath:    "a * /a#b /a?b /a\x7f",
	} {
		for path := range strings.FieldsSeq(paths) {
			if got := CheckPath([]byte(path)); !errors.Is(got, want) {
				t.Errorf("%s: got %v, want %v", path, got, want)
			}
		}
	}
}

func FuzzAgainstNetURL(f *testing.F) {
	f.Add("/a%2F..;x/b c+%41")
	dotSegment := regexp.MustCompile(`[/\\]\.\.?([/\\;]|$)`)
	f.Fuzz(func(t *testing.T, text string) {
		if back, err := url.QueryUnescape(string(Param(nil, []byte(text)))); back != text || err != nil {
			t.Errorf("a parameter came back as %q, %v", back, err)
		}
		if segment := Segment(nil, []byte(text)); string(Decode(nil, segment)) != text || strings.ContainsAny(string(segment), `/\;?#`) {
			t.Errorf("as a segment: %q", segment)
		}
		if want, err := url.QueryUnescape(text); err == nil && string(DecodeParam(nil, []byte(text))) != want {
			t.Errorf("decoded differently from %q", want)
		}
		if decoded, err := url.PathUnescape(text); CheckPath([]byte(text)) == nil && (err != nil || dotSegment.MatchString(decoded)) {
			t.Error("a bad path passed")
		}
	})
}
