// Package auth holds the guards that decide by an address, a password, a key or another service's word.
package auth

import (
	"errors"
	"net/http"
	"net/netip"
	"slices"

	"sluice/chain"
	"sluice/chain/internal/caller"
	"sluice/conf"
)

var errAddress = chain.Fail(http.StatusForbidden, errors.New("this address is not allowed"))

// IPFilter refuses a client that is in deny, or outside allow if that is given.
func IPFilter(s *chain.Setup) chain.Filter {
	allow, deny := networks(s, "allow", caller.Filled(s, "allow")), networks(s, "deny", s.Names("deny"))
	if len(allow)+len(deny) == 0 {
		s.Failf("", "give the networks to allow, or those to deny")
	}
	trusted := caller.Settings(s).Server.TrustedProxies
	return chain.Filter{Guard: chain.GuardAddress, Pre: func(x *chain.Exchange) error {
		client := x.Client(trusted).Unmap().WithZone("")
		holds := func(network netip.Prefix) bool { return network.Contains(client) }
		if !client.IsValid() || slices.ContainsFunc(deny, holds) || (len(allow) > 0 && !slices.ContainsFunc(allow, holds)) {
			return errAddress
		}
		return nil
	}}
}

func networks(s *chain.Setup, arg string, texts []string) (list []netip.Prefix) {
	for _, text := range texts {
		one := conf.NewArgs(conf.Spec{Args: []conf.Arg{{Value: text}}})
		if list = append(list, one.Networks(arg)...); len(one.Finish()) > 0 {
			s.Failf(arg, "expected an address or a network such as 10.0.0.0/8, not %q", text)
		}
	}
	return list
}
