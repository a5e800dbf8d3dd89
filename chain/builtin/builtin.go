// Package builtin lists the filters that come with Sluice. docs/filters.md describes each.
package builtin

import (
	"sluice/chain"
	"sluice/chain/internal/header"
	"sluice/chain/internal/target"
)

// Filters returns the factories by name, in a new map.
func Filters() map[string]chain.Factory {
	return map[string]chain.Factory{
		"StripPrefix": target.StripPrefix,
		"PrefixPath":  target.PrefixPath,
		"SetPath":     target.SetPath,
		"RewritePath": target.RewritePath,

		"AddRequestHeader":    header.AddRequest,
		"SetRequestHeader":    header.SetRequest,
		"RemoveRequestHeader": header.RemoveRequest,
		"PreserveHostHeader":  header.PreserveHost,
		"RequestId":           header.RequestID,

		"AddResponseHeader":    header.AddResponse,
		"SetResponseHeader":    header.SetResponse,
		"RemoveResponseHeader": header.RemoveResponse,
	}
}
