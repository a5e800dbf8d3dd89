package target

import (
	"bytes"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/chain/internal/caller"
	"sluice/conf"
)

// afterPathFilters is Spring's order for the filters that replace the whole address.
var afterPathFilters = new(10001)

var (
	webAddress = regexp.MustCompile(`^((?i:https?|wss?|lb)://[^/?#]+)([^?#]*)(\?[^#]*)?`)
	variable   = regexp.MustCompile(`\{[^{}]*\}`)
	// laterAddress finds a second address in a list.
	laterAddress = regexp.MustCompile(`,[ \t]*[\w+.-]*://`)

	errManyAddresses = chain.Fail(http.StatusBadRequest, errors.New("the request names more than one address to go to"))
)

// SetURI replaces the endpoint, the path and the query.
func SetURI(s *chain.Setup) chain.Filter {
	parts := webAddress.FindStringSubmatch(s.String("template"))
	if parts == nil {
		s.Failf("template", "expected an address such as http://{name}.internal/path")
		return chain.Filter{}
	}
	if _, err := conf.ParseEndpoint(variable.ReplaceAllString(parts[1], "1")); err != nil {
		s.Failf("template", "%v", err)
	}
	templates := [...]*chain.Template{
		s.Template("template", parts[1], chain.ToHeader),
		s.Template("template", parts[2], chain.ToRawPath),
		s.Template("template", parts[3], chain.ToQuery),
	}
	return chain.Filter{Order: afterPathFilters, Pre: func(x *chain.Exchange) (err error) {
		var expanded [len(templates)][]byte
		for i, template := range templates {
			if expanded[i], err = template.Expand(x); err != nil {
				return err
			}
		}
		// A variable must not end the host early, and so cut off the domain that the template gives it.
		if origin := expanded[0]; bytes.Count(origin, []byte("/")) == 2 && !bytes.ContainsAny(origin, "?#") {
			replaceAddress(x, string(origin), expanded[1], expanded[2])
		}
		return nil
	}}
}

// URIFromHeader takes the endpoint, the path and the query from a request header.
func URIFromHeader(s *chain.Setup) chain.Filter {
	name := s.HeaderName("name")
	return chain.Filter{Order: afterPathFilters, Pre: func(x *chain.Exchange) error {
		// A Header predicate is content with any one of several addresses, so it may have checked another.
		address, count := caller.Header(x, name)
		if count > 1 || laterAddress.Match(address) {
			return errManyAddresses
		}
		if parts := webAddress.FindSubmatch(address); parts != nil && strings.EqualFold(string(parts[1][:4]), "http") {
			replaceAddress(x, string(parts[1]), escape.RawPath(nil, parts[2]), escape.RawQuery(nil, parts[3]))
		}
		return nil
	}}
}

// replaceAddress does nothing if the origin is no address, as in Spring.
func replaceAddress(x *chain.Exchange, origin string, path, query []byte) {
	if x.SetEndpoint(origin) != nil {
		return
	}
	if x.Request.Path, x.Request.Query = path, query; len(path) == 0 {
		x.Request.Path = root
	}
}
