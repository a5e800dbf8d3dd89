package cache

import (
	"errors"
	"net/http"
	"net/url"

	"sluice/chain"
)

// resource counts the writes to one URL while some entry for it is stored or being fetched. One write
// thus outdates every caller's copy in every route, and one that is still on its way.
type resource struct {
	key     key
	writes  uint64
	entries int
}

// version is a resource as it was before a response for it was asked for.
type version struct {
	resource *resource
	writes   uint64
}

func (e *entry) outdated() bool {
	for _, v := range e.versions {
		if v.resource.writes != v.writes {
			return true
		}
	}
	return false
}

// watch notes the versions of an entry's resources.
func (s *Store) watch(e *entry, urls [2]key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, url := range urls {
		r := s.resources[url]
		if r == nil {
			r = &resource{key: url}
			s.resources[url] = r
		}
		r.entries++
		e.versions[i] = version{r, r.writes}
	}
}

// unwatch needs the lock.
func (s *Store) unwatch(e *entry) {
	for _, v := range e.versions {
		if v.resource == nil {
			continue
		}
		v.resource.entries--
		if v.resource.entries == 0 {
			delete(s.resources, v.resource.key)
		}
	}
}

func (s *Store) invalidate(urls [2]key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, url := range urls {
		if r := s.resources[url]; r != nil {
			r.writes++
		}
	}
}

// urls names the request's resource as the client knows it, and as the upstream does.
func (r *request) urls() [2]key {
	request := &r.x.Request
	_, clientQuery, _ := r.upstream.ClientRequest()
	return [2]key{r.clientURL(request.OriginalPath, clientQuery), r.upstreamURL(request.Path, request.Query)}
}

func (r *request) clientURL(path, query []byte) key {
	text := appendLower(append(r.x.Scratch(), 'c'), r.x.Request.OriginalHost)
	return addPart(addPart(text, path), query).digest(r.x)
}

func (r *request) upstreamURL(path, query []byte) key {
	text := keyText(append(r.x.Scratch(), 'u')).addEndpoint(r.x.Endpoint)
	return addPart(addPart(text, path), query).digest(r.x)
}

func safeMethod(method []byte) bool {
	switch string(method) {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return true
	}
	return false
}

// write passes on a request that may change its resource, and outdates what it may have changed.
func (r *request) write() error {
	store := r.cache.partition.store
	err := r.upstream.Call()
	if failure, ok := errors.AsType[*chain.Failure](err); ok && failure.Sent {
		store.invalidate(r.urls()) // it may have taken effect
	}
	if err != nil || r.x.Response.Status >= http.StatusBadRequest {
		return err
	}
	store.invalidate(r.urls())
	for _, name := range [...]string{"Location", "Content-Location"} {
		if path, query, own := r.resolve(r.x.Response.Header.Get(name)); own {
			// It is not known which side's path the upstream wrote.
			store.invalidate([2]key{r.clientURL(path, query), r.upstreamURL(path, query)})
		}
	}
	return nil
}

// resolve reads a reference in a response. It reports false for one to another host.
func (r *request) resolve(reference []byte) (path, query []byte, own bool) {
	if len(reference) == 0 {
		return nil, nil, false
	}
	base, err := url.ParseRequestURI(string(r.x.Request.Path))
	if err != nil {
		return nil, nil, false
	}
	target, err := base.Parse(string(reference))
	if err != nil {
		return nil, nil, false
	}
	if target.RawQuery != "" {
		query = []byte("?" + target.RawQuery)
	}
	host := []byte(target.Host)
	own = len(host) == 0 || chain.EqualFold(host, r.x.Request.OriginalHost) || chain.EqualFold(host, r.x.Endpoint.Instance.Host)
	return []byte(target.EscapedPath()), query, own
}
