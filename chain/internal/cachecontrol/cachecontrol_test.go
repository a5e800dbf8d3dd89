package cachecontrol

import (
	"strings"
	"testing"

	"sluice/chain"
)

func TestMakePrivate(t *testing.T) {
	for before, want := range map[string]string{
		"ETag: a\n":                                       "ETag: a\nCache-Control: private\n",
		"Cache-Control: no-store\n":                       "Cache-Control: no-store\n",
		"Cache-Control: Public, private\n":                "Cache-Control: private\n",
		"Cache-Control: private=\"A\", a=\"b\n":           "Cache-Control: private\n",
		"Cache-Control: s-maxage=9\ncache-control: a=1\n": "Cache-Control: a=1, private\n",
		"CDN-Cache-Control: public\nSurrogate-Control: max-age=9\nCloudflare-CDN-Cache-Control: max-age=9\nX-Accel-Expires: 9\n": "Cache-Control: private\n",
	} {
		var header chain.Header
		header.AddLines([]byte(strings.ReplaceAll(before, "\n", "\r\n")))
		MakePrivate(&header)
		var got []byte
		for i := range header.Len() {
			got = append(got, header.Line(i)...)
		}
		if strings.ReplaceAll(string(got), "\r\n", "\n") != want {
			t.Errorf("%q became %q", before, got)
		}
	}
}
