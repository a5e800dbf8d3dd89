package auth

import (
	"bytes"
	"io"
	"strings"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

// dropUnseen removes what the upstream could read in place of a header that the service checks.
func (f *forward) dropUnseen(x *chain.Exchange) {
	if f.sent != nil {
		caller.DropOtherSpellings(x, f.sent)
		return
	}
	dropSecondSpellings(&x.Request.Header)
	// The service may go by any header, also by its absence, and it never sees the trailer.
	switch request := &x.Request; {
	case request.Sent:
	case request.Stream == nil:
		keepChecksums(&request.Trailer)
	case request.Length == chain.UnknownLength:
		request.Stream = &checksumTrailer{request.Stream, &request.Trailer}
	}
}

// dropSecondSpellings removes X_Tenant beside X-Tenant, since the service reads the one and the upstream
// may read the other.
func dropSecondSpellings(header *chain.Header) {
	var usual map[string]bool
	for i := range header.Len() {
		if isUnusual(header.Name(i)) {
			usual = map[string]bool{}
			break
		}
	}
	if usual == nil {
		return
	}
	for i := range header.Len() {
		if name := header.Name(i); !isUnusual(name) {
			usual[usualSpelling(name)] = true
		}
	}
	caller.DropReceived(header, func(name []byte) bool { return isUnusual(name) && usual[usualSpelling(name)] })
}

func readsAsDash(c rune) bool { return chain.SameFieldName([]byte{byte(c)}, "-") }

func isUnusual(name []byte) bool {
	return bytes.ContainsFunc(name, func(c rune) bool { return c != '-' && readsAsDash(c) })
}

func usualSpelling(name []byte) string {
	return strings.Map(func(c rune) rune {
		if readsAsDash(c) {
			return '-'
		}
		return c
	}, strings.ToLower(string(name)))
}

// keepChecksums leaves the fields that uploads need a trailer for.
func keepChecksums(trailer *chain.Header) {
	trailer.DelFunc(func(name, _ []byte) bool {
		isDigest := chain.EqualFold(name, "Digest") || chain.EqualFold(name, "Repr-Digest") ||
			chain.EqualFold(name, "Content-Digest") || chain.EqualFold(name, "Content-MD5")
		return !isDigest && !chain.EqualFold(name, "Upload-Checksum") && !inFamily(name, "x-amz-checksum-")
	})
}

// checksumTrailer calls keepChecksums when the body ends.
type checksumTrailer struct {
	body    io.Reader
	trailer *chain.Header
}

func (c *checksumTrailer) Read(p []byte) (int, error) {
	n, err := c.body.Read(p)
	if err != nil {
		keepChecksums(c.trailer)
	}
	return n, err
}
