package header

import (
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
)

// secureHeaders are Spring's, with its argument names and defaults. The last is off unless enabled.
var secureHeaders = []struct{ name, arg, value string }{
	{"X-Xss-Protection", "xssProtectionHeaderValue", "1 ; mode=block"},
	{"Strict-Transport-Security", "strictTransportSecurityHeaderValue", "max-age=631138519"},
	{"X-Frame-Options", "frameOptionsHeaderValue", "DENY"},
	{"X-Content-Type-Options", "contentTypeOptionsHeaderValue", "nosniff"},
	{"Referrer-Policy", "referrerPolicyHeaderValue", "no-referrer"},
	{"Content-Security-Policy", "contentSecurityPolicyHeaderValue", "default-src 'self' https:; font-src 'self' https: data:; " +
		"img-src 'self' https: data:; object-src 'none'; script-src https:; style-src 'self' https: 'unsafe-inline'"},
	{"X-Download-Options", "downloadOptionsHeaderValue", "noopen"},
	{"X-Permitted-Cross-Domain-Policies", "permittedCrossDomainPoliciesHeaderValue", "none"},
	{"Permissions-Policy", "permissionsPolicy", strings.Join(strings.Fields(`accelerometer ambient-light-sensor autoplay battery camera
		cross-origin-isolated display-capture document-domain encrypted-media execution-while-not-rendered execution-while-out-of-viewport
		fullscreen geolocation gyroscope keyboard-map magnetometer microphone midi navigation-override payment picture-in-picture
		publickey-credentials-get screen-wake-lock sync-xhr usb web-share xr-spatial-tracking`), "=(), ") + "=()"},
}

// Secure adds the usual security headers that the response lacks.
func Secure(s *chain.Setup) chain.Filter {
	enabled, disabled := secureNames(s, "enable"), secureNames(s, "disable")
	var names []string
	var values [][]byte
	for i, h := range secureHeaders {
		value, key := s.StringOr(h.arg, h.value), strings.ToLower(h.name)
		if h.arg == "permissionsPolicy" {
			value = s.StringOr("permissionPolicyHeaderValue", value)
		}
		s.HeaderValue(h.arg, value)
		on := i < len(secureHeaders)-1 || slices.Contains(enabled, key) || value != h.value
		if on && !slices.Contains(disabled, key) {
			names, values = append(names, h.name), append(values, []byte(value))
		}
	}
	return chain.Filter{Post: func(x *chain.Exchange) error {
		for i, name := range names {
			if !x.Response.Header.Has(name) {
				x.Response.Header.Add(name, values[i])
			}
		}
		return nil
	}}
}

func secureNames(s *chain.Setup, arg string) []string {
	var known []string
	for _, h := range secureHeaders {
		known = append(known, strings.ToLower(h.name))
	}
	names := s.Names(arg)
	for i, name := range names {
		if names[i] = strings.ToLower(name); !slices.Contains(known, names[i]) {
			s.Failf(arg, "unknown header %q; %s", name, conf.Suggest(name, known))
		}
	}
	return names
}
