package spring

import "testing"

func TestWhatProjectsWrite(t *testing.T) {
	const cors = "spring.cloud.gateway.globalcors.cors-configurations.[/**]."
	locator := func(text string) string {
		return "eureka.client.enabled: true\nspring.cloud.gateway.discovery.locator:\n  enabled: true\n  " + text
	}
	check(t, map[string]example{
		"origins from the environment": yml(cors+"allowed-origins: ${NO_O}", `Needed from the environment`, `!To mend`),
		"an origin that is none":       yml(cors+"allowed-origins: localhost:3000", `allowed_origins = \[\]`, `a.yml:1: .*no browser sends`, `!To mend`),
		"a flag in other words":        {files: []string{"a.properties", cors + "allowed-origins=*\n" + cors + "allow-credentials=yes"}, want: []string{`allow_credentials = true`, `!To mend`}},
		"names in one item":            yml("zuul.routes.a: /a/**\nzuul.sensitive-headers: ['Cookie,Authorization']", `!Cookie`, `a.yml:2: .*commas and all`),
		"a service or an address":      yml("zuul.routes.a.service-id: ${NO_S}", `"lb://\$\{NO_S\}"`, `a.yml:1: .*taken for a service`),
		"a comment after a value": {
			files: []string{"a.properties", "spring.cloud.gateway.routes[0].uri=lb://a # why\nspring.cloud.gateway.routes[0].predicates[0]=Path=/a"},
			want:  []string{`To mend.*\n  a.properties:1: .*a line of its own\n$`},
		},
		"the chosen profile as a value": {
			files:    []string{"a.yml", "spring.profiles.active: @env@\nspring.cloud.nacos.discovery.namespace: ${spring.profiles.active}"},
			profiles: []string{"prod"}, want: []string{`namespace = "prod"`},
		},
		"a config server": yml("spring.config.import: optional:configserver:http://c.test", `a.yml:1: spring.config.import: what configserver holds`),
		"the actuator's definitions": {
			files: []string{"a.json", `[{"route_id": "a", "order": 2, "route_definition": {"id": "a", "uri": "no://op", "order": 2}}]`},
			want:  []string{`id = "a"\nuri = "no://op"\norder = 2`, `!Not applied`, `!To mend`},
		},
		"and its descriptions": {files: []string{"a.json", `[{"route_id": "a", "uri": "no://op", "predicate": "Paths: [/a]"}]`}, want: []string{`To mend.*\n.*routedefinitions`, `!\[\[routes`}},
		"a name without its suffix": yml(locator(`predicates: [{name: Path, args: {pattern: "'/api/' + serviceId.replace('-service', '') + '/**'"}}]`),
			`name_pattern = "-service"\nname_template = ""`, `"Path=/api\{path\}/\*\*"`, `RewritePath=/\{SERVICE\}`, `!To mend`),
		"two ways to shorten it": yml(locator(`predicates: [{name: Path, args: {a: "'/' + serviceId.replace('a', '')", b: "'/' + serviceId.replace('b', '')"}}]`), `To mend.*\n.*SpEL`),
		"a shortened address":    yml(`spring.cloud.gateway.trusted-proxies: fd00::1|2001:db8:.*`, `trusted_proxies = \["2001:db8::/32"\]`, `eight groups`),
	})
}

func TestKeysThatNothingReads(t *testing.T) {
	examples := map[string]example{
		"a list gets one remark":       yml("resilience4j.circuitbreaker.instances.a.record-exceptions: [a, b]", `\[0\]: every failed call counts`, `!\[1\]`),
		"a true key is not misspelled": yml("zuul: {ribbon-isolation-strategy: THREAD, setContentLength: true}", `a thread each`, `!misspelled`),
		"a filter's settings":          yml("shop.cors.origins: a", `a.yml:1: .*for a Java filter`),
	}
	for _, name := range []string{
		"spring.cloud.globalcors.cors-configurations.[/**].max-age", "spring.cloud.default-filters[0]", "spring.cloud.discovery.locator.enabled",
		"spring.cloud.routes[0].id", "spring.cloud.nacos.gateway.routes[0].id", "spring.application.cloud.gateway.httpclient.connect-timeout",
		"cloud.gateway.routes[0].uri", "spring.zuul.prefix", "eureka.zuul.prefix", "spring.eureka.client.enabled", "spring.server.port",
	} {
		examples[name] = yml(name+": a", `a.yml:1: .*misplaced, so`)
	}
	for _, name := range []string{"feign.hystrix.enabled", "knife4j.gateway.routes[0].url", "logging.level.com.netflix.zuul.http", "management.metrics.enable.resilience4j.calls"} {
		examples[name] = yml(name+": a", `!misplaced`, `nothing to do with the gateway: 1`)
	}
	check(t, examples)
}
