package manage

import (
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/proxy/internal/definition"
	"sluice/proxy/internal/merge"
)

// maxBulkSize is the most bytes in an array of routes.
const maxBulkSize = 16 << 20

func (a *API) put(w http.ResponseWriter, r *http.Request) {
	text, ok := body(w, r, definition.MaxSize)
	if !ok {
		return
	}
	route, faults := definition.Read(r.PathValue("id"), text)
	if len(faults) > 0 {
		refuse(w, r, faults)
		return
	}
	etags, err := a.Routes.Put(r.Context(), []*definition.Definition{route}, precondition(r))
	if invalid, ok := errors.AsType[merge.Invalid](err); ok {
		refuse(w, r, invalid[0])
	} else if written(w, r, err) {
		w.Header().Set("Location", "/routes/"+url.PathEscape(route.ID)) // as Spring has it
		w.Header().Set("ETag", etags[0])
		w.WriteHeader(http.StatusCreated)
	}
}

func (a *API) putMany(w http.ResponseWriter, r *http.Request) {
	text, ok := body(w, r, maxBulkSize)
	if !ok {
		return
	}
	routes, faults := definition.ReadList(text)
	if len(faults) > 0 {
		refuse(w, r, faults)
		return
	}
	_, err := a.Routes.Put(r.Context(), routes, precondition(r))
	if invalid, ok := errors.AsType[merge.Invalid](err); ok {
		var faults conf.Faults
		for _, index := range slices.Sorted(maps.Keys(invalid)) {
			faults = append(faults, definition.InList(index, invalid[index])...)
		}
		refuse(w, r, faults)
	} else {
		written(w, r, err)
	}
}

func (a *API) remove(w http.ResponseWriter, r *http.Request) {
	written(w, r, a.Routes.Delete(r.Context(), r.PathValue("id"), precondition(r)))
}

// refresh answers 200 whatever happens, as Spring does. The sources' states tell of a failure.
func (a *API) refresh(_ http.ResponseWriter, r *http.Request) { _ = a.Routes.Refresh(r.Context()) }

// written reports that a write took place, and otherwise answers why not.
func written(w http.ResponseWriter, r *http.Request, err error) bool {
	switch {
	case err == nil:
	case errors.Is(err, merge.ErrNotStored):
		fail(w, r, http.StatusNotFound, err.Error())
	case errors.Is(err, merge.ErrPrecondition):
		fail(w, r, http.StatusPreconditionFailed, err.Error())
	case errors.Is(err, merge.ErrFull):
		fail(w, r, http.StatusConflict, err.Error())
	case errors.Is(err, merge.ErrReadOnly):
		w.Header().Set("Allow", "GET, HEAD")
		fail(w, r, http.StatusMethodNotAllowed, err.Error())
	default:
		w.Header().Set("Retry-After", "1")
		fail(w, r, http.StatusServiceUnavailable, err.Error())
	}
	return err == nil
}

// precondition reads If-Match and If-None-Match. Of several routes, each stored one must be listed.
func precondition(r *http.Request) merge.Precondition {
	match, noneMatch := entityTags(r, "If-Match"), entityTags(r, "If-None-Match")
	return func(etags []string) bool {
		if match != nil && len(etags) == 0 {
			return false
		}
		return !slices.ContainsFunc(etags, func(etag string) bool {
			return (match != nil && !match["*"] && !match[etag]) || noneMatch["*"] || noneMatch[etag]
		})
	}
}

// entityTags is nil without the header. It takes a tag whose quotes a shell ate, or that a
// compressing proxy marked as weak.
func entityTags(r *http.Request, header string) (tags map[string]bool) {
	if r.Header[header] == nil {
		return nil
	}
	tags = map[string]bool{}
	for tag := range strings.SplitSeq(strings.Join(r.Header[header], ","), ",") {
		if tag = strings.TrimSpace(tag); tag != "*" {
			tag = `"` + strings.Trim(strings.TrimPrefix(tag, "W/"), `"`) + `"`
		}
		tags[tag] = true
	}
	return tags
}
