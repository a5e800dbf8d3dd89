// Package kubernetes lists the EndpointSlices of a namespace, and then watches them.
package kubernetes

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"sluice/conf"
	"sluice/discovery/internal/listing"
	"sluice/discovery/internal/remote"
)

const (
	pageSize  = 500
	maxSlices = 4 * listing.MaxServices
	maxEvent  = 16 << 20
	watchFor  = 2 * time.Minute
	// minGap keeps a server that ends each watch at once from being asked all the time.
	minGap = 250 * time.Millisecond
)

// errExpired means that the server no longer has the version that was asked for.
var errExpired = errors.New("the version has expired")

// New returns the registry.
func New(settings conf.Kubernetes) listing.Source {
	servers := remote.URLs(settings.Registry)
	if len(servers) == 0 {
		servers = []string{ownCluster()}
	}
	follow := func(ctx context.Context, server int, publish func(listing.Answer)) error {
		filled, err := fillFromPod(settings)
		if err != nil {
			return err
		}
		s := &session{settings: filled, client: remote.NewClient(filled.Registry), server: server, publish: publish}
		return s.run(ctx)
	}
	return listing.Source{Servers: servers, Follow: follow, MaxPause: settings.Interval, Durable: true}
}

// session follows one server until that fails.
type session struct {
	settings conf.Kubernetes
	client   *remote.Client
	server   int
	publish  func(listing.Answer)

	slices  map[string]converted // by name; nil until they are listed
	version string
}

func (s *session) run(ctx context.Context) error {
	for expired := 0; ; {
		started := time.Now()
		var err error
		if s.slices == nil {
			err = s.list(ctx)
		}
		if err == nil {
			err = s.watch(ctx)
		}
		if !errors.Is(err, errExpired) && remote.Status(err) != http.StatusGone {
			expired = 0
		} else if expired++; expired <= 3 {
			s.slices, err = nil, nil
		}
		if err != nil {
			return err
		}
		if !listing.Sleep(ctx, minGap-time.Since(started)) {
			return ctx.Err()
		}
	}
}

func (s *session) call(query ...string) (remote.Call, error) {
	token, err := s.client.Token()
	return remote.Call{
		Server: s.server, Header: "Authorization", Secret: remote.Bearer(token),
		Path:  "/apis/discovery.k8s.io/v1/namespaces/" + s.settings.Namespace + "/endpointslices",
		Query: remote.Query(append(query, "labelSelector", s.settings.LabelSelector)...),
	}, err
}

func (s *session) list(ctx context.Context) error {
	s.slices = map[string]converted{}
	for next, pages := "", 0; pages < maxSlices; pages++ {
		call, err := s.call("limit", strconv.Itoa(pageSize), "continue", next)
		if err != nil {
			return err
		}
		var page struct {
			Metadata struct{ ResourceVersion, Continue string }
			Items    []slice
		}
		if _, err = s.client.JSON(ctx, call, &page); err != nil {
			return err
		}
		if page.Metadata.ResourceVersion == "" {
			return errors.New(call.Path + ": the reply has no resourceVersion; is this the API server's address?")
		}
		for i := range page.Items {
			if err = s.put(&page.Items[i]); err != nil {
				return err
			}
		}
		if s.version, next = page.Metadata.ResourceVersion, page.Metadata.Continue; next == "" {
			s.publish(answer(s.slices))
			return nil
		}
	}
	return fmt.Errorf("the list has more than %d pages", maxSlices)
}

func (s *session) put(item *slice) error {
	if s.slices[item.Metadata.Name] = item.convert(&s.settings); len(s.slices) > maxSlices {
		return fmt.Errorf("there are more than %d EndpointSlices", maxSlices)
	}
	return nil
}

// watch applies events until the server ends the stream. It sends one on each line.
func (s *session) watch(ctx context.Context) error {
	call, err := s.call("watch", "1", "resourceVersion", s.version, "allowWatchBookmarks", "true", "timeoutSeconds", strconv.Itoa(int(watchFor.Seconds())))
	if err != nil {
		return err
	}
	call.Wait = watchFor
	return s.client.Stream(ctx, call, func(reply *http.Response) error {
		lines := bufio.NewScanner(reply.Body)
		lines.Buffer(make([]byte, 256<<10), maxEvent)
		more := false // a burst of events is published once
		lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
			length, line, err := bufio.ScanLines(data, atEOF)
			more = bytes.IndexByte(data[length:], '\n') >= 0
			return length, line, err
		})
		for lines.Scan() && lines.Err() == nil { // after an error comes the part of a line
			if err := s.apply(lines.Bytes()); err != nil {
				return err
			}
			if !more {
				s.publish(answer(s.slices))
			}
		}
		if errors.Is(lines.Err(), bufio.ErrTooLong) {
			return fmt.Errorf("an event is larger than %d MB", maxEvent>>20)
		}
		return lines.Err()
	})
}

func (s *session) apply(line []byte) error {
	var event struct {
		Type   string
		Object struct {
			slice
			Code int // of an ERROR
		}
	}
	if len(line) == 0 {
		return nil
	}
	if err := json.Unmarshal(line, &event); err != nil {
		return fmt.Errorf("an event is not the JSON that was expected: %w", err)
	}
	switch object := &event.Object; event.Type {
	case "ERROR":
		if object.Code == http.StatusGone {
			return errExpired
		}
		return fmt.Errorf("the watch ends with error %d", object.Code)
	case "ADDED", "MODIFIED":
		if err := s.put(&object.slice); err != nil {
			return err
		}
	case "DELETED":
		delete(s.slices, object.Metadata.Name)
	}
	if version := event.Object.Metadata.ResourceVersion; version != "" {
		s.version = version
	}
	return nil
}
