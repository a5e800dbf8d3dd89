package merge

import (
	"strings"
	"testing"

	"sluice/conf"
)

func TestAGuardThatTheLocatorGoesAroundGetsAWarning(t *testing.T) {
	const guarded = "[[routes]]\nid = 'a'\nuri = 'lb://Shop'\nfilters = ['IpFilter=10.0.0.0/8']\n"
	const on, narrow = "discovery.locator.enabled = true\n", guarded + "predicates = ['Path=/shop/**', 'Method=GET']\n"
	for text, warns := range map[string]bool{
		on + narrow: true,
		on + "services.shop.instances = 'h:1'\n" + narrow:                                   true,
		on + guarded + "predicates = ['Path=/api/shop/**']":                                 true,
		on + guarded + "predicates = ['Path=/shop/**']\norder = 1":                          true,
		on + guarded + "predicates = ['Path=/shop/**']":                                     false,
		on + narrow + "[[routes]]\nid = 'b'\nuri = 'no://op'\npredicates = 'Path=/shop/**'": false,
		on + narrow + "enabled = false":                                                     false,
		on + strings.Replace(narrow, "IpFilter", "PrefixPath", 1):                           false,
		on + "discovery.locator.ignored_services = 'shop'\n" + narrow:                       false,
		on + "default_filters = ['IpFilter=10.0.0.0/8']\n" + narrow:                         false,
		narrow: false,
	} {
		config, faults := conf.Parse("f", []byte(text))
		must(t, faults.Err())
		got := Bypasses(config)
		if warns != (len(got) > 0) || (warns && !strings.Contains(got.Error(), `has IpFilter, but a request that it does not take can reach lb://shop`)) {
			t.Errorf("%s\ngot %q", text, got.Error())
		}
	}
}
