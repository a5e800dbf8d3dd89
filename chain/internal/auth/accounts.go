package auth

import (
	"fmt"
	"strings"

	"sluice/chain"
	"sluice/chain/internal/caller"
)

// account is a name and its secret, from the arguments or a file.
type account struct {
	name, secret string
	arg, place   string // for faults, which must not quote the entry
}

// faults has the first fault in each argument's accounts.
type faults map[string]string

func (f *faults) add(a account, message string) {
	if *f == nil {
		*f = faults{}
	}
	if (*f)[a.arg] == "" {
		(*f)[a.arg] = a.place + ": " + message
	}
}

func (f faults) report(s *chain.Setup) {
	for arg, message := range f {
		s.Failf(arg, "%s", message)
	}
}

// sharedAccounts builds an index of the inline accounts and those of the file argument. Routes and
// reloads with the same accounts share it, so a long file is parsed once.
func sharedAccounts[T any](s *chain.Setup, arg string, inline []account, build func([]account) *T) *T {
	text, fromFile := s.File("file")
	if len(inline) == 0 && !fromFile {
		s.Failf(arg, "give at least one, or name a file of them")
	}
	type key struct{ arg, inline, file string }
	return chain.Shared(s, key{arg, fmt.Sprintf("%q", inline), text}, func() *T { return build(append(inline, fileAccounts(text)...)) })
}

// tableAccounts reads an argument that is a table of names and secrets.
func tableAccounts(s *chain.Setup, arg string) (accounts []account) {
	for _, entry := range s.Table(arg) {
		accounts = append(accounts, account{entry.Key, entry.Value, arg, fmt.Sprintf("the entry for %q", entry.Key)})
	}
	return accounts
}

// fileAccounts reads lines of name:secret. It passes over empty lines and comments.
func fileAccounts(text string) (accounts []account) {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			name, secret, _ := strings.Cut(line, ":")
			accounts = append(accounts, account{strings.TrimSpace(name), strings.TrimSpace(secret), "file", fmt.Sprint("line ", number)})
		}
	}
	return accounts
}

// userHeader tells the upstream who was admitted.
type userHeader struct {
	caller.Reserved
	name string // empty without one
}

func readUserHeader(s *chain.Setup) *userHeader {
	h := new(userHeader)
	if name := s.StringOr("userHeader", ""); name != "" {
		h.name = h.Reserve(s, "userHeader", name)
	}
	return h
}

// guard makes a filter of a function that finds out who is calling.
func (h *userHeader) guard(identify func(*chain.Exchange) (*caller.Caller, error)) chain.Filter {
	return chain.Filter{Guard: chain.GuardCredentials, Skipped: h.Clear, Pre: func(x *chain.Exchange) error {
		h.Clear(x)
		c, err := identify(x)
		if err != nil {
			return err
		}
		if c.Admit(x); h.name != "" {
			x.Request.Header.Set(h.name, append(x.Scratch(), c.Name...))
		}
		return nil
	}}
}
