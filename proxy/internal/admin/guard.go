package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// withToken asks for the token, if there is one.
func withToken(subject Subject, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if token := subject.AdminToken(); token == "" || hasToken(w, r, token) {
			next(w, r)
		}
	}
}

// guarded asks for the token. Where there is none, it keeps out what a web page can make the
// operator's browser send. A page has no way to send a token that it does not know.
func guarded(subject Subject, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		switch token := subject.AdminToken(); {
		case token != "":
			if hasToken(w, r, token) {
				next(w, r)
			}
		case !isLoopbackName(r.Host): // a page's own name that has come to mean this machine
			http.Error(w, "without admin.token, the Host must be localhost or a loopback address", http.StatusForbidden)
		case fromAnotherSite(r):
			http.Error(w, "without admin.token, a page of another origin cannot call this", http.StatusForbidden)
		default:
			next(w, r)
		}
	}
}

// hasToken answers by itself if the request lacks it.
func hasToken(w http.ResponseWriter, r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	want, got := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(given))
	if !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(want[:], got[:]) != 1 {
		w.Header().Set("WWW-Authenticate", "Bearer")
		http.Error(w, "send admin.token as Authorization: Bearer TOKEN", http.StatusUnauthorized)
		return false
	}
	return true
}

func isLoopbackName(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	address, _ := netip.ParseAddr(name)
	return address.IsLoopback() || strings.EqualFold(name, "localhost")
}

func fromAnotherSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return true
	}
	origin := r.Header.Get("Origin")
	return origin != "" && !strings.EqualFold(origin, "http://"+r.Host)
}
