package builtin

import (
	"sluice/chain"
	"sluice/chain/internal/rate"
)

// guards are the filters that docs/security.md describes.
func guards() map[string]chain.Factory {
	return map[string]chain.Factory{
		"RequestRateLimiter": rate.New,
	}
}
