// Package eureka polls a Eureka server. It reads the full list each time: the check on Eureka's
// deltas is a count, which misses one instance taking the place of another.
package eureka

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"sluice/conf"
	"sluice/discovery/internal/listing"
	"sluice/discovery/internal/remote"
)

// New returns the registry.
func New(settings conf.Registry) listing.Source {
	client := remote.NewClient(settings)
	return listing.Poll(remote.URLs(settings), settings.Interval, func(ctx context.Context, server int) (listing.Answer, error) {
		var all reply
		if _, err := client.JSON(ctx, remote.Call{Server: server, Path: "/apps"}, &all); err != nil {
			return listing.Answer{}, err
		}
		return all.answer()
	})
}

type reply struct {
	Applications *struct {
		Application list[struct {
			Name     scalar
			Instance list[instance]
		}]
	}
}

type instance struct {
	HostName, IPAddr, Status     scalar
	VIPAddress, SecureVIPAddress scalar
	Port, SecurePort             struct {
		Number  scalar `json:"$"`
		Enabled scalar `json:"@enabled"`
	}
	Metadata map[string]scalar
}

func (r *reply) answer() (answer listing.Answer, err error) {
	if r.Applications == nil {
		return answer, errors.New(`/apps: the reply has no "applications"; is this Eureka's address?`)
	}
	for _, app := range r.Applications.Application {
		service := listing.Service{Name: string(app.Name)}
		for _, in := range app.Instance {
			converted := in.convert()
			service.Instances = append(service.Instances, converted)
			// Spring finds instances by these, and they are usually the application's name.
			for vip := range strings.SplitSeq(string(in.VIPAddress+","+in.SecureVIPAddress), ",") {
				if vip = strings.TrimSpace(vip); listing.ValidName(vip) && !strings.EqualFold(vip, service.Name) {
					answer.Services = append(answer.Services, listing.Service{Name: vip, Alias: true, Instances: []listing.Instance{converted}})
				}
			}
		}
		if len(service.Instances) > 0 {
			answer.Services = append(answer.Services, service)
		}
	}
	return answer, nil
}

func (in *instance) convert() listing.Instance {
	port, secure := in.Port, in.SecurePort.Enabled == "true"
	if secure {
		port = in.SecurePort
	}
	number, _ := strconv.Atoi(string(port.Number))
	out := listing.At(string(cmp.Or(in.HostName, in.IPAddr)), number, secure)
	out.Down = !strings.EqualFold(string(in.Status), "UP")
	out.Metadata = make(map[string]string, len(in.Metadata))
	for key, value := range in.Metadata {
		if key != "@class" { // how Java marks an empty map
			out.Metadata[key] = string(value)
		}
	}
	out.WeighByMetadata()
	return out
}

// list is an array, or the bare object that old servers send for an array of one.
type list[T any] []T

func (l *list[T]) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return json.Unmarshal(data, (*[]T)(l))
	}
	*l = make(list[T], 1)
	return json.Unmarshal(data, &(*l)[0])
}

// scalar is a string, or any other value as it is written. Versions differ in what they quote.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	if data[0] == '"' || data[0] == 'n' {
		return json.Unmarshal(data, (*string)(s))
	}
	*s = scalar(data)
	return nil
}
