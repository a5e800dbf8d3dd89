package script

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

var errRepeatedHeader = chain.Fail(http.StatusBadRequest, errors.New("the request has different values for a header that a filter checks"))

// requestHeader notes which headers a script may be deciding by.
func requestHeader(l *lua.LState, in *instance) lua.LValue {
	name := l.CheckString(2)
	if in.guard == chain.GuardNone || in.phase != "pre" {
		return text(in.x.Request.Header.Get(name))
	}
	if !slices.Contains(in.checked, name) {
		in.checked = append(in.checked, strings.Clone(forExchange(l, name)))
	}
	value, _ := caller.Value(in.x, name)
	return text(value)
}

// holdChecked leaves the upstream no other value of a header than the one that the script read. It waits
// for the end of pre, since a script may read several spellings, or replace what it has read.
func (in *instance) holdChecked() error {
	if len(in.checked) == 0 || in.x.Answered() {
		return nil
	}
	caller.DropOtherSpellings(in.x, in.checked)
	for _, name := range in.checked {
		if _, ambiguous := caller.Value(in.x, name); ambiguous && clientRepeats(&in.x.Request.Header, name) {
			return errRepeatedHeader
		}
	}
	return nil
}

// clientRepeats is false if the further lines are the work of filters.
func clientRepeats(header *chain.Header, name string) bool {
	lines := 0
	for i := header.Index(name, 0); i >= 0; i = header.Index(name, i+1) {
		if header.Received(i) {
			lines++
		}
	}
	return lines > 1
}

// forTrailer returns a name that a message may keep until its trailer has come.
func forTrailer(l *lua.LState, message *chain.Message, name string) string {
	if message.Stream == nil || message.Length != chain.UnknownLength {
		return name
	}
	return strings.Clone(forExchange(l, name)) // a substring would keep its parent
}
