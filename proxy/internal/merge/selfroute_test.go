package merge

import (
	"fmt"
	"strings"
	"testing"
)

func TestARouteToTheGatewaysOwnAddressGetsAWarning(t *testing.T) {
	name, _ := machine()
	for _, c := range []struct {
		listen, uri string
		warns       bool
	}{
		{":7200", "http://localhost:7200", true},
		{":7200", "ws://127.0.0.2:7200/x", true},
		{":7200", "http://" + name + ":7200", true},
		{"0.0.0.0:80", "http://LOCALHOST.", true},
		{"[::]:7200", "http://[::1]:7200", true},
		{"127.0.0.1:7200", "http://[::ffff:127.0.0.1]:07200", true},
		{"127.0.0.1:7200", "http://0.0.0.0:7200", true},
		{"localhost:7200", "lb://Shop", true},
		{"127.0.0.1:7200", "http://127.0.0.2:7200", false},
		{":7200", "http://localhost:7100", false},
		{":7200", "http://shop.invalid:7200", false},
		{":7200", "forward:/x", false},
	} {
		text := fmt.Sprintf("server.listen = '%s'\nservices.shop.instances = ['127.0.0.1:7200']\n[[routes]]\nid = 'a'\nuri = '%s'", c.listen, c.uri)
		r := startLogged(t, t.TempDir(), text)
		for _, said := range []string{SelfRoutes(r.file.config).Error(), r.log.String()} {
			if strings.Contains(said, "leads to Sluice's own address") != c.warns {
				t.Errorf("%v: got %q", c, said)
			}
		}
	}

	r := startLogged(t, t.TempDir(), "server.listen = ':7200'")
	r.store("a", `{"uri": "http://localhost:7200"}`)
	if !strings.Contains(r.log.String(), "own address localhost:7200") {
		t.Errorf("a stored route: got %q", r.log.String())
	}
}
