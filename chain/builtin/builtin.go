// Package builtin lists the filters that come with Sluice. docs/filters.md describes each.
package builtin

import (
	"maps"

	"sluice/chain"
	"sluice/chain/internal/body"
	"sluice/chain/internal/cache"
	"sluice/chain/internal/cors"
	"sluice/chain/internal/grpcweb"
	"sluice/chain/internal/header"
	"sluice/chain/internal/limit"
	"sluice/chain/internal/reply"
	"sluice/chain/internal/script"
	"sluice/chain/internal/target"
	"sluice/conf"
)

// Scripts loads the filters that are written in Lua.
type Scripts = script.Library

// Filters returns the factories by name, in a new map.
func Filters() map[string]chain.Factory {
	filters := map[string]chain.Factory{
		"StripPrefix":   target.StripPrefix,
		"ReplacePrefix": target.ReplacePrefix,
		"PrefixPath":    target.PrefixPath,
		"SetPath":       target.SetPath,
		"RewritePath":   target.RewritePath,

		"AddRequestParameter":       target.AddParam,
		"RemoveRequestParameter":    target.RemoveParam,
		"RewriteRequestParameter":   target.RewriteParam,
		"SetRequestUri":             target.SetURI,
		"RequestHeaderToRequestUri": target.URIFromHeader,

		"AddRequestHeader":              header.AddRequest,
		"AddRequestHeadersIfNotPresent": header.AddRequestIfAbsent,
		"SetRequestHeader":              header.SetRequest,
		"RemoveRequestHeader":           header.RemoveRequest,
		"RemoveHeaders":                 header.RemoveBothWays,
		"MapRequestHeader":              header.MapRequest,
		"PreserveHostHeader":            header.PreserveHost,
		"SetRequestHostHeader":          header.SetHost,
		"RequestId":                     header.RequestID,

		"AddResponseHeader":             header.AddResponse,
		"SetResponseHeader":             header.SetResponse,
		"RemoveResponseHeader":          header.RemoveResponse,
		"RewriteResponseHeader":         header.RewriteResponse,
		"DedupeResponseHeader":          header.Dedupe,
		"RewriteLocationResponseHeader": header.RewriteLocation,
		"SecureHeaders":                 header.Secure,
		conf.CORSFilter:                 cors.New,

		"SetStatus":  reply.SetStatus,
		"RedirectTo": reply.RedirectTo,
		"Respond":    reply.Respond,

		"RequestSize":       limit.RequestSize,
		"RequestHeaderSize": limit.RequestHeaderSize,

		"CacheRequestBody":                 body.CacheRequest,
		"RemoveJsonAttributesResponseBody": body.RemoveJSON,
		"Compress":                         body.Compress,
		"GrpcWeb":                          grpcweb.New,
		"LocalResponseCache":               cache.New,
	}
	maps.Copy(filters, guards())
	maps.Copy(filters, resilience())
	for name, factory := range filters {
		filters[name] = noGuardUnlessDeclared(factory)
	}
	return filters
}

// noGuardUnlessDeclared gives built-in filters their default. Only those of other authors can be unknown.
func noGuardUnlessDeclared(factory chain.Factory) chain.Factory {
	return func(s *chain.Setup) chain.Filter {
		filter := factory(s)
		if filter.Guard == chain.GuardUnknown {
			filter.Guard = chain.GuardNone
		}
		return filter
	}
}
