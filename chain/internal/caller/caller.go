// Package caller holds what the guards know of who sent a request, and keeps clients from forging it.
package caller

import (
	"crypto/sha256"
	"encoding/json"
	"strconv"
	"strings"

	"sluice/chain"
)

// Caller is an authenticated client. Requests share it, so it never changes.
type Caller struct {
	Name   string
	Digest [sha256.Size]byte // of the credentials
	Claims map[string]any    // of a token, with numbers as json.Number
}

type key struct{}

// Of returns the caller whom the latest guard admitted, or nil.
func Of(x *chain.Exchange) *Caller {
	c, _ := x.Value(key{}).(*Caller)
	return c
}

// Admit records the caller for later filters.
func (c *Caller) Admit(x *chain.Exchange) {
	x.SetValue(key{}, c)
	x.SetVar(identityVar, append(append(x.Scratch(), Identity(x)...), c.Digest[:]...), nil)
}

// identityVar is a variable that no template can name.
const identityVar = "caller.identity"

// Identity differs between requests that the guards admitted on different credentials.
func Identity(x *chain.Exchange) []byte {
	digests, _ := x.Var(identityVar)
	return digests
}

// Claim returns a claim, or nil. Dots lead into objects, unless they are part of a name, as in a URL.
func (c *Caller) Claim(name string) any { return find(c.Claims, name) }

func find(object map[string]any, name string) any {
	if value, found := object[name]; found {
		return value
	}
	for dot := strings.LastIndexByte(name, '.'); dot > 0; dot = strings.LastIndexByte(name[:dot], '.') {
		if inner, ok := object[name[:dot]].(map[string]any); ok {
			return find(inner, name[dot+1:])
		}
	}
	return nil
}

// AppendClaim appends a claim as text: a list with commas between its items, an object as JSON.
func AppendClaim(dst []byte, claim any) []byte {
	switch value := claim.(type) {
	case nil:
	case string:
		dst = append(dst, value...)
	case json.Number:
		dst = append(dst, value...)
	case bool:
		dst = strconv.AppendBool(dst, value)
	case []any:
		for i, item := range value {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = AppendClaim(dst, item)
		}
	default:
		text, _ := json.Marshal(value) // it came from JSON
		dst = append(dst, text...)
	}
	return dst
}
