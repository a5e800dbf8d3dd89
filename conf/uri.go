package conf

// String writes the endpoint as a route's uri.
func (e Endpoint) String() string {
	switch {
	case e.Kind == Forward:
		return "forward:" + e.Target
	case e.Kind == NoOp:
		return "no://op"
	case e.Service != "" && e.Instance.TLS:
		return "lb:https://" + e.Service
	case e.Service != "":
		return "lb://" + e.Service
	case e.Instance.TLS:
		return "https://" + e.Instance.Host
	}
	return "http://" + e.Instance.Host
}
