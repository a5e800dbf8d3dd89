package caller

import (
	"bytes"
	"errors"
	"net/http"

	"sluice/chain"
	"sluice/chain/escape"
)

// ErrRepeated refuses two credentials in one place: the upstream might read the one that was not checked.
var ErrRepeated = chain.Fail(http.StatusBadRequest, errors.New("the request has its credentials more than once"))

// Header returns a header's value and how often the header is there. It drops the header's aliases,
// so that the upstream can read no other value than the one that is checked.
func Header(x *chain.Exchange, name string) (first []byte, count int) {
	x.Request.DropAliases(name)
	for value := range x.Request.Header.Values(name) {
		if count++; count == 1 {
			first = value
		}
	}
	return first, count
}

// Param returns a query parameter's value, decoded, and how often the parameter is there.
func Param(x *chain.Exchange, wanted string) (first []byte, count int) {
	for param := range x.Request.Params() {
		if name, value := param.Cut(); string(escape.DecodeParam(x.Scratch(), name)) == wanted {
			if count++; count == 1 {
				first = x.Keep(escape.DecodeParam(x.Scratch(), value))
			}
		}
	}
	return first, count
}

// Cookie returns a cookie's value and how often the cookie is there.
func Cookie(x *chain.Exchange, wanted string) (first []byte, count int) {
	x.Request.DropTrailer("Cookie")
	for value := range x.Request.Header.Cookies(wanted) {
		count++
		if count == 1 {
			first = value
		}
	}
	return first, count
}

// CutScheme returns what follows the scheme in an Authorization header, or nil if it has another scheme.
func CutScheme(value []byte, scheme string) []byte {
	if len(value) <= len(scheme) || value[len(scheme)] != ' ' || !chain.EqualFold(value[:len(scheme)], scheme) {
		return nil
	}
	return bytes.TrimLeft(value[len(scheme):], " ")
}
