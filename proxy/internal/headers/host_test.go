package headers

import (
	"net/url"
	"strings"
	"testing"
)

func TestHosts(t *testing.T) {
	longest := strings.Repeat("a.", 127)
	for host := range strings.FieldsSeq("a A-b_c.example.org. a:80 a: a:0 a:65535 127.0.0.1:1 [::1] [::ffff:1.2.3.4]:80 " + longest) {
		if err := CheckHost([]byte(host)); err != nil {
			t.Errorf("%s: %v", host, err)
		}
	}
	for host := range strings.SplitSeq(`a,b|a b|a@b|a/b|a\b|a#b|a?b|a;b|a%2Eb|é|"a"|.a|a..b|:80|a:b|a:1:2|a:80.b|a:080|a:65536|a:-1|::1|[::1|[::1]a|[a]|[]|[1.2.3.4]|[::1%a]|`+longest+"a", "|") {
		if CheckHost([]byte(host)) == nil {
			t.Errorf("%s was accepted", host)
		}
	}
}

// FuzzCheckHost holds that a host that passes is all of a URL's host, and has the same port there.
func FuzzCheckHost(f *testing.F) {
	f.Add("a.b:80")
	f.Add("[::1]")
	f.Fuzz(func(t *testing.T, host string) {
		if CheckHost([]byte(host)) != nil {
			return
		}
		if u, err := url.Parse("http://" + host + "/"); err != nil || u.Host != host || u.Port() != string(portOf([]byte(host))) {
			t.Errorf("net/url reads %v, %v", u, err)
		}
	})
}
