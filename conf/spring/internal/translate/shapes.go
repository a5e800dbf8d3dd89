package translate

import (
	"slices"
	"strings"

	"sluice/conf/spring/internal/props"
)

// shape is how Spring binds the arguments of a predicate or a filter.
type shape struct {
	short, named []string
	isList       bool
}

// shapes are Spring's own. Each has the arguments of its short form, and after a bar those that go
// by name only. Any other name is a custom one or Sluice's, whose arguments pass unchanged.
var shapes = parseShapes(map[string]string{
	"After": "datetime", "Before": "datetime", "Between": "datetime1 datetime2",
	"Cookie": "name regexp", "Header": "header regexp", "Query": "param regexp | predicate",
	"Weight": "group weight", "Version": "version", "CloudFoundryRouteService": "",
	"Path": "...", "Host": "...", "Method": "...", "RemoteAddr": "...", "XForwardedRemoteAddr": "...",

	"AddRequestHeader": "name value", "SetRequestHeader": "name value", "RemoveRequestHeader": "name",
	"AddRequestHeadersIfNotPresent": "...", "MapRequestHeader": "fromHeader toHeader",
	"PreserveHostHeader": "", "SetRequestHostHeader": "host",
	"AddRequestParameter": "name value", "RemoveRequestParameter": "name", "RewriteRequestParameter": "name replacement",
	"PrefixPath": "prefix", "StripPrefix": "parts", "SetPath": "template", "RewritePath": "regexp replacement",
	"SetRequestUri": "template", "RequestHeaderToRequestUri": "name",
	"RedirectTo": "status url includeRequestParams", "SetStatus": "status",
	"RequestSize": "maxSize", "RequestHeaderSize": "maxSize | errorHeaderName", "CacheRequestBody": "| bodyClass maxSize",
	"AddResponseHeader": "name value override", "SetResponseHeader": "name value", "RemoveResponseHeader": "name",
	"RewriteResponseHeader": "name regexp replacement", "DedupeResponseHeader": "name strategy",
	"RewriteLocationResponseHeader":    "stripVersion locationHeaderName hostValue protocols",
	"RemoveJsonAttributesResponseBody": "...", "LocalResponseCache": "timeToLive size",
	"SecureHeaders": "| enable disable permissionsPolicy permissionPolicyHeaderValue xssProtectionHeaderValue strictTransportSecurityHeaderValue " +
		"frameOptionsHeaderValue contentTypeOptionsHeaderValue referrerPolicyHeaderValue contentSecurityPolicyHeaderValue " +
		"downloadOptionsHeaderValue permittedCrossDomainPoliciesHeaderValue",
	"Retry": "retries statuses methods backoff.firstBackoff backoff.maxBackoff backoff.factor backoff.basedOnPreviousValue " +
		"jitter.randomFactor timeout | series exceptions maxBody",
	"CircuitBreaker": "name | fallbackUri statusCodes resumeWithoutError maxBody", "Hystrix": "name | fallbackUri",
	"FallbackHeaders": "| executionExceptionTypeHeaderName executionExceptionMessageHeaderName " +
		"rootCauseExceptionTypeHeaderName rootCauseExceptionMessageHeaderName",
	"RequestRateLimiter": "| keyResolver rateLimiter statusCode denyEmptyKey emptyKeyStatus throwOnLimit key per " +
		"redis-rate-limiter.replenishRate redis-rate-limiter.burstCapacity redis-rate-limiter.requestedTokens " +
		"bucket4j-rate-limiter.capacity bucket4j-rate-limiter.refillPeriod bucket4j-rate-limiter.refillTokens bucket4j-rate-limiter.requestedTokens",
})

func parseShapes(written map[string]string) map[string]shape {
	parsed := map[string]shape{}
	for name, text := range written {
		short, named, _ := strings.Cut(text, "|")
		parsed[name] = shape{strings.Fields(short), strings.Fields(named), text == "..."}
	}
	return parsed
}

// spelling returns the usual spelling of an argument's name, or nothing if there is no such argument.
func (s shape) spelling(name string) string {
	name = props.Relaxed(strings.TrimPrefix(name, "weight."))
	for _, known := range slices.Concat(s.short, s.named) {
		if props.Relaxed(known) == name {
			return known
		}
	}
	return ""
}
