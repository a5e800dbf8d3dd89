//go:build linux

package e2e

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestSpringsFilesReloadWithTheirImportsAndProfiles(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	file := func(name, text string) string { return save(t, filepath.Join(folder, name), text) }
	application := file("application.yml", `
server: {address: 127.0.0.1, port: 0}
management.server.port: 0
spring.config.import: routes.yml
`)
	const routes = "spring.cloud.gateway.routes: [{id: shop, uri: '${shop}', predicates: [Path=/shop], filters: [Tag]}]\nshop: "
	file("routes.yml", routes+saying(t, "first"))
	file("filters/Tag.lua", `function post(x) x:set_response_body(x:response_body() .. " tagged") end`)
	own := file("sluice.toml", "[lua]\ndir = 'filters'\n[store]\npath = 'routes.db'")
	gateway := launch(t, binary, "run", "-c", application, "-c", own, "--profile", "eu").serving()
	serves := func(want string) {
		t.Helper()
		eventually(t, want, func() bool { return fetch(gateway.url+"/shop") == want })
	}
	serves("200 first tagged")
	file("routes.yml", routes+saying(t, "second"))
	serves("200 second tagged")
	file("application-eu.yml", "shop: [")
	gateway.awaitOutput(`not valid YAML.*application-eu.yml:1`)
	serves("200 second tagged")
	file("application-eu.yml", "shop: "+saying(t, "third"))
	serves("200 third tagged")
}

func TestWhatSpringsFileAsksForIsNeverServedWithout(t *testing.T) {
	t.Parallel()
	const start = "server: {address: 127.0.0.1, port: 0}\nspring.cloud.gateway.routes:\n  - uri: no://op\n    predicates: [Path=/**]\n"
	for text, want := range map[string]string{
		"    filters: [AuthFilter]": `unknown filter "AuthFilter".*AuthFilter\.lua`,
		"spring.security.oauth2.resourceserver.jwt.issuer-uri: https://login.test": `resourceserver.*not applied.*Jwt`,
	} {
		source := save(t, filepath.Join(t.TempDir(), "application.yml"), start+text)
		var report strings.Builder
		command := exec.Command(binary, "import", source)
		command.Stderr = &report
		toml, err := command.Output()
		must(t, err)
		if _, todo, _ := strings.Cut(report.String(), "To mend"); !strings.Contains(todo, "application.yml:5: ") {
			t.Errorf("the report is\n%s", &report)
		}
		for config, place := range map[string]string{source: `application.yml:5: .*`, saveConfig(t, string(toml)): `sluice.toml:\d+: .*`} {
			gateway := launch(t, binary, "run", "-c", config)
			if gateway.awaitOutput(place + want); gateway.exitCode() != 1 {
				t.Errorf("%s is served", config)
			}
		}
	}
}

func TestTheRecipesForJavaFiltersWorkTogether(t *testing.T) {
	t.Parallel()
	folder, recipes := t.TempDir(), page(t, "docs/migration.md")
	save(t, filepath.Join(folder, "filters", "TenantFilter.lua"), codeBlocks(recipes, "lua")[0])
	args := []string{binary, "run", "-c", save(t, filepath.Join(folder, "application.yml"), codeBlocks(recipes, "yaml")[0]+`
server: {address: 127.0.0.1, port: 0}
management.server.port: 0
spring.security.oauth2.resourceserver.jwt.issuer-uri: https://login.example.org/realms/shop
spring.cloud.gateway.routes:
  - {uri: 'lb://nobody', predicates: [Path=/**], filters: [TenantFilter, {name: CircuitBreaker, args: {fallbackUri: 'forward:/fallback'}}]}
`)}
	extra := "store.path = 'routes.db'\n" + strings.Join(codeBlocks(recipes, "toml"), "\n")
	gateway := launch(t, append(args, "-c", save(t, filepath.Join(folder, "extra.toml"), extra))...).serving()
	expectFetch(t, "401", gateway.url+"/private", "X-Tenant", "a")
	expectFetch(t, "400", gateway.url+"/public/a")
	expectFetch(t, `503 {"code":503`, gateway.url+"/public/a", "X-Tenant", "a")
	if got := fetch(gateway.url+"/private", "X-Correlation-Id", "known-id"); !strings.Contains(got, `"known-id"`) {
		t.Errorf("the refusal lacks the id: %s", got)
	}
}
