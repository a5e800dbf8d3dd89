// Package manage is the management API: Spring Cloud Gateway's and Zuul's actuators, and a few
// calls of Sluice's own. openapi.json describes it.
package manage

import (
	"bufio"
	_ "embed" // the OpenAPI file
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"sluice/conf"
	"sluice/proxy/internal/admin"
	"sluice/proxy/internal/definition"
	"sluice/proxy/internal/merge"
	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/secret"
	"sluice/router"
)

const base = "/actuator/gateway"

//go:embed openapi.json
var openAPI []byte

// API answers from a merger and the gateway that it feeds.
type API struct {
	Routes    *merge.Merger
	Instances func(service string) []pipeline.InstanceState
	// Vocabulary gives the one in force, with its scripts.
	Vocabulary func() router.Vocabulary
}

// Mounts returns the handlers, for the admin listener to guard.
func (a *API) Mounts() []admin.Mount {
	return []admin.Mount{
		{Pattern: "GET " + base, Handler: a.index},
		{Pattern: "GET " + base + "/{$}", Handler: a.index},
		{Pattern: "GET " + base + "/routes", Handler: a.routes},
		{Pattern: "POST " + base + "/routes", Handler: a.putMany},
		{Pattern: "GET " + base + "/routes/{id}", Handler: a.route},
		{Pattern: "POST " + base + "/routes/{id}", Handler: a.put},
		{Pattern: "DELETE " + base + "/routes/{id}", Handler: a.remove},
		{Pattern: "GET " + base + "/routes/{id}/combinedfilters", Handler: a.combinedFilters},
		{Pattern: "GET " + base + "/routedefinitions", Handler: a.definitions},
		{Pattern: "GET " + base + "/routedefinitions/{id}", Handler: a.definition},
		{Pattern: "POST " + base + "/refresh", Handler: a.refresh},
		{Pattern: "GET " + base + "/globalfilters", Handler: a.globalFilters},
		{Pattern: "GET " + base + "/routefilters", Handler: a.filterNames},
		{Pattern: "GET " + base + "/routepredicates", Handler: a.predicateNames},

		{Pattern: "GET " + base + "/services", Handler: a.services},
		{Pattern: "GET " + base + "/sources", Handler: a.sources},
		{Pattern: "GET " + base + "/breakers", Handler: a.breakers},
		{Pattern: "GET " + base + "/openapi.json", Handler: func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(openAPI)
		}},

		{Pattern: "GET /actuator/routes", Handler: a.zuulRoutes},
		{Pattern: "POST /actuator/routes", Handler: a.zuulRefresh},
		{Pattern: "GET /actuator/routes/details", Handler: a.zuulDetails},
		{Pattern: "GET /actuator/filters", Handler: a.zuulFilters},
	}
}

func everything(string) bool { return true }

// named takes the route whose id is in the request's path.
func named(r *http.Request) func(string) bool {
	wanted := r.PathValue("id")
	return func(id string) bool { return id == wanted }
}

func reply(w http.ResponseWriter, status int, value any) {
	text, err := definition.Marshal(value)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(text, '\n'))
}

// replyList writes an array item by item, since it may have very many.
func replyList[T any](w http.ResponseWriter, items []T, show func(T) any) {
	w.Header().Set("Content-Type", "application/json")
	out := bufio.NewWriter(w)
	_ = out.WriteByte('[')
	for i, item := range items {
		if i > 0 {
			_ = out.WriteByte(',')
		}
		text, err := definition.Marshal(show(item))
		if err == nil {
			_, err = out.Write(text)
		}
		if err != nil {
			panic(http.ErrAbortHandler) // so that a part of the list does not look like all of it
		}
	}
	_, _ = out.WriteString("]\n")
	_ = out.Flush()
}

// problem is an error reply, with Spring's fields.
type problem struct {
	Timestamp time.Time    `json:"timestamp"`
	Path      string       `json:"path"`
	Status    int          `json:"status"`
	Error     string       `json:"error"`
	Message   string       `json:"message"`
	Errors    []fieldError `json:"errors,omitempty"`
}

type fieldError struct {
	Field   string `json:"field"`
	Message string `json:"message"`
}

func fail(w http.ResponseWriter, r *http.Request, status int, message string, fields ...fieldError) {
	reply(w, status, problem{time.Now().UTC(), r.URL.Path, status, http.StatusText(status), message, fields})
}

// refuse answers with the faults of what was posted, of which there is at least one.
func refuse(w http.ResponseWriter, r *http.Request, faults conf.Faults) {
	const most = 100
	var fields []fieldError
	for _, fault := range faults[:min(len(faults), most)] {
		fields = append(fields, fieldError{fault.Place.String(), secret.Message(fault.Message)})
	}
	message := fields[0].Message
	if fields[0].Field != "" {
		message = fields[0].Field + ": " + message
	}
	fail(w, r, http.StatusBadRequest, message, fields...)
}

// body returns the request's body, or answers and returns false.
func body(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, bool) {
	var data []byte
	var err error = &http.MaxBytesError{}
	if r.ContentLength <= limit {
		data, err = io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		fail(w, r, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than %d KB", limit>>10))
	} else if err != nil {
		fail(w, r, http.StatusBadRequest, "cannot read the body: "+err.Error())
	}
	return data, err == nil
}
