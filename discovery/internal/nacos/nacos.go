// Package nacos polls a Nacos server, through its v1 or its v3 API.
package nacos

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"sluice/conf"
	"sluice/discovery/internal/listing"
	"sluice/discovery/internal/remote"
)

// readers is how many services are read at once.
const readers = 8

// New returns the registry.
func New(settings conf.Nacos) listing.Source {
	// Nacos takes credentials through its login, and not as Basic auth.
	anonymous := settings.Registry
	anonymous.Servers = nil
	for _, server := range settings.Servers {
		anonymous.Servers = append(anonymous.Servers, conf.RegistryServer{URL: server.URL})
	}
	client := remote.NewClient(anonymous)
	sessions := make([]session, len(settings.Servers))
	for i := range sessions {
		sessions[i] = session{settings: &settings, client: client, server: i, v3: settings.API == "v3"}
	}
	return listing.Poll(remote.URLs(anonymous), settings.Interval, func(ctx context.Context, server int) (listing.Answer, error) {
		return sessions[server].read(ctx)
	})
}

func (s *session) read(ctx context.Context) (listing.Answer, error) {
	names, err := s.names(ctx)
	if s.settings.API == "auto" && lacksAPI(err) {
		s.v3 = !s.v3
		var other error
		if names, other = s.names(ctx); lacksAPI(other) {
			return listing.Answer{}, fmt.Errorf("neither the v1 nor the v3 API is there: %w", err)
		}
		err = other
	}
	if err != nil {
		return listing.Answer{}, err
	}

	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	services := make([]listing.Service, len(names))
	var next, total atomic.Int64
	var group sync.WaitGroup
	for range readers {
		group.Go(func() {
			for i := int(next.Add(1)) - 1; i < len(names) && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				instances, err := s.instances(ctx, names[i])
				services[i] = listing.Service{Name: names[i], Instances: instances, Err: err}
				// A refusal may be about this service alone. Anything else is about the server.
				if err == nil || remote.Status(err) != 0 {
					err = listing.CheckSize(0, int(total.Add(int64(len(instances)))))
				}
				if err != nil {
					stop(err)
				}
			}
		})
	}
	group.Wait()
	if err := context.Cause(ctx); err != nil {
		return listing.Answer{}, err
	}
	if len(services) > 0 && !slices.ContainsFunc(services, func(s listing.Service) bool { return s.Err == nil }) {
		return listing.Answer{}, services[0].Err
	}
	// Nacos lists a name for a minute after its last instance has gone.
	return listing.Answer{Services: slices.DeleteFunc(services, func(s listing.Service) bool { return s.Err == nil && len(s.Instances) == 0 })}, nil
}

func lacksAPI(err error) bool {
	return slices.Contains([]int{http.StatusNotFound, http.StatusGone, http.StatusNotImplemented}, remote.Status(err))
}

type serviceName struct{ Name, GroupName string }

// names asks for one large page, since pages are cut from an unordered set. It asks for more only
// if the server caps their size.
func (s *session) names(ctx context.Context) (names []string, err error) {
	seen := map[serviceName]bool{}
	for page := 1; ; page++ {
		items, total, err := s.page(ctx, page)
		if err == nil {
			err = listing.CheckSize(max(total, len(seen)+len(items)), 0)
		}
		if err != nil {
			return nil, err
		}
		before := len(seen)
		for _, item := range items {
			if !seen[item] && item.GroupName == s.settings.Group { // v3 matches parts of a group's name
				names = append(names, item.Name)
			}
			seen[item] = true
		}
		switch fresh := len(seen) - before; {
		case len(seen) >= total || fresh == 0:
			return names, nil
		case fresh < len(items):
			return nil, errors.New("the list of services changed between two of its pages")
		}
	}
}

func (s *session) page(ctx context.Context, page int) (items []serviceName, total int, err error) {
	query := remote.Query("namespaceId", s.settings.Namespace, "pageNo", strconv.Itoa(page), "pageSize", strconv.Itoa(listing.MaxServices))
	if s.v3 {
		query.Set("groupNameParam", s.settings.Group)
		data, err := getV3[struct {
			TotalCount int
			PageItems  []serviceName
		}](ctx, s, "/v3/admin/ns/service/list", query)
		return data.PageItems, data.TotalCount, err
	}
	query.Set("groupName", s.settings.Group)
	var reply struct {
		Count *int
		Doms  []string
	}
	if err := s.get(ctx, "/v1/ns/service/list", query, &reply); err != nil {
		return nil, 0, err
	}
	if reply.Count == nil {
		return nil, 0, errors.New(`/v1/ns/service/list: the reply has no "count"; is this Nacos's address?`)
	}
	for _, name := range reply.Doms {
		items = append(items, serviceName{name, s.settings.Group})
	}
	return items, *reply.Count, nil
}

type host struct {
	IP               string
	Port             int
	Weight           *float64
	Healthy, Enabled *bool
	Metadata         map[string]string
}

func (s *session) instances(ctx context.Context, name string) (instances []listing.Instance, err error) {
	query := remote.Query("namespaceId", s.settings.Namespace, "groupName", s.settings.Group, "serviceName", name)
	var reply struct{ Hosts []host }
	clusters := strings.Join(s.settings.Clusters, ",")
	if s.v3 {
		query.Set("clusterName", clusters)
		reply.Hosts, err = getV3[[]host](ctx, s, "/v3/client/ns/instance/list", query)
	} else {
		query.Set("clusters", clusters)
		err = s.get(ctx, "/v1/ns/instance/list", query, &reply)
	}
	if err != nil {
		return nil, err
	}
	for _, h := range reply.Hosts {
		instance := listing.At(h.IP, h.Port, listing.SaysSecure(h.Metadata))
		instance.Metadata = h.Metadata
		instance.Down = (h.Healthy != nil && !*h.Healthy) || (h.Enabled != nil && !*h.Enabled)
		if h.Weight != nil {
			instance.Weight = *h.Weight
		}
		instances = append(instances, instance)
	}
	return instances, nil
}
