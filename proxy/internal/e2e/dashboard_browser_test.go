//go:build linux && integration

package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
)

// markup would run, load or at least make an element if it were ever taken for HTML.
const markup = `"><img src=x onerror=alert(1)><script>alert(2)</script>`

func TestIntegrationDashboardInChromium(t *testing.T) {
	shared := startBrowser(t)
	for name, test := range map[string]func(*browser){
		"charts": chartsFollowTraffic, "routes": routesAmongTenThousand, "text": textStaysText,
		"token": tokenIsKeptForTheTab, "explain": explainTellsTheWay, "empty": emptyAndLostStates,
	} {
		t.Run(name, func(t *testing.T) {
			shared.T, shared.requests, shared.complaints = t, nil, nil
			defer shared.closeTab()
			test(shared)
		})
	}
}

func chartsFollowTraffic(b *browser) {
	p := run(b.T, saveConfig(b.T, troubledConfig(b.T, "")))
	b.openTab(p.admin + "/#/overview?range=1m")
	b.see("#leaders", "No requests", "No 5xx")
	b.see("#attention", "Failing: eureka", "1 instance down")
	const risen = "$$('.curve').filter(curve => curve.getBBox().height > 20).length"
	b.await("$('.curve').getAttribute('d') !== '' && " + risen + " === 0")

	for range 10 {
		sendMixedTraffic(p)
	}
	b.await(risen + " >= 3") // all, 5xx and 4xx
	b.await("$$('.chart:last-child .curve').every(curve => curve.getAttribute('d') !== '')")
	b.see(".chart", "Errors", "28.6%") // two in seven
	b.see("#leaders .card:first-child tbody tr:first-child", "shop", "0%")
	b.see("#leaders .card:last-child", "pay", "100%")
	b.eval("$('.plot').focus()")
	b.press("ArrowLeft")
	b.await("$$('.cursor').length === 3")
	b.inspect("overview")

	b.press("3")
	b.see("#service-list .card", "shop", "1 of 2 up", "down", "zone=b", "password=******")
	b.see(".breakers tr", "payments", "open")
	b.inspect("services")

	background := "getComputedStyle(document.documentElement).backgroundColor"
	light := b.eval(background)
	b.prefer("dark")
	b.await(fmt.Sprintf("%s !== %q", background, light))
	b.click("#theme")
	b.await(fmt.Sprintf("%s === %q", background, light))
	b.eval("localStorage.clear()")
	b.expectQuiet(p.admin)
}

func routesAmongTenThousand(b *browser) {
	p := run(b.T, saveConfig(b.T, troubledConfig(b.T, "")+manyRoutes(10_000)))
	b.openTab(p.admin)
	b.see("#facts", "10,003")
	b.press("/")
	b.see("#route-pager", "10,003 routes", "1 / 201")
	b.await("$$('tr[data-id]').length === 50")
	b.press("ArrowDown", "ArrowDown", "Enter")
	b.see(".opened", "StripPrefix=1", "Authorization, ******", "team = retail")
	b.inspect("routes")
	b.click("[aria-label='Next page']")
	b.see("tr[data-id]:first-child", "tenant-47")

	b.press("/")
	b.write("/t/9876/")
	b.see("#route-pager", "1 of 10,003 routes")
	b.press("ArrowDown")
	fetch(p.url + "/t/9876/")
	b.see("tr[data-id]", "tenant-9876", " ms")
	b.await("document.activeElement.textContent === 'tenant-9876'") // a refresh keeps the focus
	b.call("Page.reload", fields{})
	b.await("$('#route-search').value === '/t/9876/' && $$('tr[data-id]').length === 1")
	b.press("/")
	b.write("nothing like it")
	b.see("#route-list", "No route matches")
	b.expectQuiet(p.admin)
}

func textStaysText(b *browser) {
	broken := upstream(b.T, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
	text := strings.ReplaceAll(config("lb://odd")+`predicates = ['Path=/**']
filters = [{ name = 'CircuitBreaker', args = { name = 'MARKUP' } }, { name = 'AddResponseHeader', args = { name = 'X-Odd', value = 'MARKUP' } }]
metadata = { 'MARKUP' = 'javascript:MARKUP' }
[services.odd]
instances = [{ address = '`+broken+`', metadata = { note = 'MARKUP' } }]
`, "MARKUP", markup)
	path := saveConfig(b.T, strings.Replace(text, "'all'", "'"+markup+"'", 1))
	p := run(b.T, path)
	fetch(p.url)
	shows := func(selector string, texts ...string) {
		b.Helper()
		b.see(selector, texts...)
		b.await("$$('img, script').length === 2") // the logo and main.js
	}
	b.openTab(p.admin)
	shows("#leaders a", markup)
	b.click("#leaders a")
	shows(".opened", markup+" = javascript:"+markup)
	b.press("/")
	b.write(markup)
	b.await("location.hash.includes('q=')")
	shows("tr[data-id]", markup)
	b.press("ArrowDown", "3")
	shows(".instances", "note="+markup)
	shows(".breakers", markup)
	b.press("5")
	b.see("#explain-form")
	b.press("/")
	b.write("/")
	b.press("Enter")
	shows("#report", "Route\n"+markup, "X-Odd: "+markup)
	save(b.T, path, strings.Replace(text, "'Path=/**'", "'"+markup+"'", 1))
	b.press("Escape", "4")
	shows("#source-list", "the last reload failed", "sluice.toml:", "><img src")
	b.expectQuiet(p.admin)

	// Even a slip in the page's own code could not make markup of a string.
	b.await("(() => { try { $('#build').innerHTML = '<b>' } catch (error) { return error instanceof TypeError } })()")
}

func tokenIsKeptForTheTab(b *browser) {
	const token = "sésame-ouvre-toi"
	text := troubledConfig(b.T, token)
	path := saveConfig(b.T, text)
	p := run(b.T, path)
	signIn := func(token string) {
		b.Helper()
		b.see("#sign-in")
		b.await("document.activeElement.id === 'token' && !$('#views').checkVisibility()")
		b.write(token)
		b.press("Enter")
	}
	b.openTab(p.admin + "/#/sources")
	signIn("wrong")
	b.see("#token-fault", "did not accept")
	b.inspect("sign-in")
	signIn(token)
	b.see(".sources", "eureka", "failing for")
	save(b.T, path, text+"[[routes]]\nid = 'typo'\nuri = 'no://op'\nfilters = ['StripPrefx=1']\n")
	b.call("Page.reload", fields{})
	b.see("#source-list", "the last reload failed", "StripPrefx")
	b.inspect("sources")
	b.await("localStorage.length === 0 && document.cookie === ''")
	if urls := strings.Join(b.requests, " "); strings.Contains(urls, "ouvre") {
		b.Errorf("the token is in a URL: %s", urls)
	}

	save(b.T, path, strings.Replace(text, token, "rotated", 1))
	b.see("#token-fault", "did not accept")
	signIn("rotated")
	b.see("#connection", "Live")
	b.expectQuiet(p.admin, "status of 401")
	b.closeTab()
	b.openTab(p.admin)
	b.see("#sign-in")
	b.expectQuiet(p.admin, "status of 401")
	b.closeTab()

	prefixed := run(b.T, saveConfig(b.T, config(p.admin)+"filters = ['StripPrefix=1']")).url + "/ops"
	b.openTab(prefixed + "/")
	signIn("rotated")
	b.see("#leaders", "No requests")
	b.click("#sign-out")
	b.see("#sign-in")
	b.await("sessionStorage.length === 0")
	b.expectQuiet(prefixed, "status of 401")
}

func explainTellsTheWay(b *browser) {
	p := run(b.T, saveConfig(b.T, troubledConfig(b.T, "")+"[[routes]]\nid = 'old'\nuri = 'forward:/shop/new'\npredicates = ['Path=/old']\n"))
	b.openTab(p.admin + "/#/routes?id=shop")
	b.click(".opened a[href*=explain]")
	b.await("$('[name=url]').value === '/shop/'")
	ask := func(url string) {
		b.eval("document.activeElement.blur()")
		b.press("/")
		b.write(url)
		b.press("Enter")
	}
	ask("/shop/items?page=2")
	b.see("#report .card:nth-child(1)", "lb://shop", "{rest} = /items", "shop-writes", "Method=POST")
	b.see("#report .card:nth-child(2)", "Pre filters", "StripPrefix=1")
	b.see("#report .card:nth-child(3)", "GET /items?page=2 HTTP/1.1", "Authorization: ******")
	b.see("#report .card:nth-child(4)", "Post filters", "X-By")
	b.see("#report .card:nth-child(5)", "200", "X-By: sluice")
	b.inspect("explain")
	ask("/old")
	b.see("#report", "forward:/shop/new", "Matched again as", "Pre filters of shop", "GET /new HTTP/1.1")
	ask("/nowhere")
	b.see("#report", "No route", "404")
	ask("no path")
	b.see("#report", "the URL must be a path")
	b.expectQuiet(p.admin, "status of 400")
}

func emptyAndLostStates(b *browser) {
	text := fmt.Sprintf("[server]\nlisten = '127.0.0.1:0'\n[admin]\nlisten = '%s'\n", freeAddress(b.T))
	path := saveConfig(b.T, text)
	p := run(b.T, path)
	b.openTab(p.admin)
	b.see("#leaders", "No requests")
	b.inspect("empty")
	b.press("2")
	b.see("#route-list", "No routes yet")
	b.press("3")
	b.see("#service-list", "No services", "No breakers")

	reply, err := http.Post(p.admin+"/actuator/gateway/routes/twin", "application/json",
		strings.NewReader(`{"uri": "lb://ghost", "predicates": ["Path=/twin"]}`))
	must(b.T, err)
	must(b.T, reply.Body.Close())
	b.see("#service-list", "ghost", "0 of 0 up")
	save(b.T, path, text+"[[routes]]\nid = 'twin'\nuri = 'no://op'\n")
	b.press("4")
	b.see(".refusals", "twin in store")
	b.inspect("refused")

	must(b.T, p.cmd.Process.Signal(syscall.SIGKILL))
	b.see("#trouble", "does not answer", "What you see is from")
	b.see("#connection", "Offline")
	b.inspect("lost")
	run(b.T, path)
	b.see("#connection", "Live")
	b.await("!$('#trouble').checkVisibility()")
	b.expectQuiet(p.admin, "net::ERR_CONNECTION_", "net::ERR_EMPTY_RESPONSE")
}
