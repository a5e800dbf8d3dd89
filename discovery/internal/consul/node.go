package consul

import (
	"cmp"
	"slices"
	"strings"

	"sluice/discovery/internal/listing"
)

// node is an item of /v1/health/service.
type node struct {
	Node    struct{ Address string }
	Service struct {
		Kind, Address string
		Port          int
		Tags          []string
		Meta          map[string]string
		Weights       *struct{ Passing, Warning int }
	}
	Checks []struct{ Status string }
}

func instances(nodes []node, passingOnly bool) (all []listing.Instance) {
	for _, n := range nodes {
		if n.Service.Kind == "connect-proxy" { // a sidecar takes only the mesh's own TLS
			continue
		}
		// Spring Cloud Consul wrote metadata as tags before version 3.
		secure := listing.SaysSecure(n.Service.Meta) || hasTag(n.Service.Tags, "secure=true")
		instance := listing.At(cmp.Or(n.Service.Address, n.Node.Address), n.Service.Port, secure)
		instance.Metadata = n.Service.Meta
		warned := false
		for _, check := range n.Checks {
			warned = warned || check.Status == "warning"
			instance.Down = instance.Down || (check.Status != "passing" && (passingOnly || check.Status != "warning"))
		}
		if weights := n.Service.Weights; weights != nil && weights.Passing > 0 {
			if instance.Weight = float64(weights.Passing); warned {
				instance.Weight = float64(weights.Warning)
			}
		}
		if !warned {
			instance.WeighByMetadata()
		}
		all = append(all, instance)
	}
	return all
}

// hasTag ignores letter case, as Consul does.
func hasTag(tags []string, want string) bool {
	return slices.ContainsFunc(tags, func(tag string) bool { return strings.EqualFold(tag, want) })
}
