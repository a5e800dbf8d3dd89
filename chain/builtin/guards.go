package builtin

import (
	"sluice/chain"
	"sluice/chain/internal/auth"
	"sluice/chain/internal/rate"
	"sluice/chain/internal/token"
)

// guards are the filters that docs/security.md describes.
func guards() map[string]chain.Factory {
	return map[string]chain.Factory{
		"RequestRateLimiter": rate.New,
		"Jwt":                token.New,
		"ForwardAuth":        auth.Forward,
		"BasicAuth":          auth.Basic,
		"ApiKey":             auth.APIKey,
		"IpFilter":           auth.IPFilter,
	}
}
