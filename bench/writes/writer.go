//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

var client = http.Client{Timeout: time.Minute}

// writer changes, deletes and adds routes in turn, all over the table.
type writer struct {
	*stage
	routes, done int
	toLive       []float64 // milliseconds
}

func (w *writer) route(id, version string) string {
	return fmt.Sprintf(`{"id": %q, "uri": %q, "predicates": ["Path=/%[1]s/**"], "filters": ["StripPrefix=1", "SetResponseHeader=X-Version,%[3]s"]}`, id, w.origin, version)
}

func (w *writer) fill() error {
	routes := make([]string, w.routes)
	for i := range routes {
		routes[i] = w.route(fmt.Sprint("r", i), "first")
	}
	routes[len(routes)-1] = w.route("steady", "first")
	_, err := send(http.MethodPost, w.admin+"/actuator/gateway/routes", "["+strings.Join(routes, ",")+"]", http.StatusOK)
	return err
}

// write checks that the first request after each write's reply sees the change.
func (w *writer) write(ctx context.Context, count int, interval time.Duration) error {
	const stride = 7919 // a prime, to visit the routes in no order
	start := time.Now()
	for i := 0; i < count && ctx.Err() == nil; i, w.done = i+1, w.done+1 {
		time.Sleep(time.Until(start.Add(time.Duration(i) * interval)))
		id, version := fmt.Sprint("r", w.done/3*stride%(w.routes-1)), strconv.Itoa(w.done)
		method, body, stored, served := http.MethodPost, w.route(id, version), http.StatusCreated, http.StatusOK
		if w.done%3 == 1 {
			method, body, stored, served, version = http.MethodDelete, "", http.StatusOK, http.StatusNotFound, ""
		}
		sent := time.Now()
		if _, err := send(method, w.admin+"/actuator/gateway/routes/"+id, body, stored); err != nil {
			return err
		}
		header, err := send(http.MethodGet, w.proxy+"/"+id+"/x", "", served)
		if err != nil {
			return err
		}
		if got := header.Get("X-Version"); got != version {
			return fmt.Errorf("%s serves version %q after %q was acknowledged", id, got, version)
		}
		w.toLive = append(w.toLive, time.Since(sent).Seconds()*1000)
	}
	return ctx.Err()
}

func send(method, url, body string, status int) (http.Header, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	reply, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if err == nil && reply.StatusCode != status {
		err = fmt.Errorf("%s %s: %s, not %d: %.200s", method, url, reply.Status, status, text)
	}
	return reply.Header, err
}
