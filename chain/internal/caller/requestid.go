package caller

import "sluice/chain"

type idHeaderKey struct{}

// SetIDHeader records which header holds the request's id. That header says nothing about the caller.
func SetIDHeader(x *chain.Exchange, name *string) { x.SetValue(idHeaderKey{}, name) }

// IDHeader returns what SetIDHeader recorded, or "".
func IDHeader(x *chain.Exchange) string {
	if name, _ := x.Value(idHeaderKey{}).(*string); name != nil {
		return *name
	}
	return ""
}
