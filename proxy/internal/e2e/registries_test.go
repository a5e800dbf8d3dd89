//go:build linux && integration

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// registryPort returns a port that is free, as are those at the offsets from it. It is below the
// range of outgoing connections, so it is still free after a restart.
func registryPort(t *testing.T, offsets ...int) int {
	taken := func(port int) bool {
		ln, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		return err != nil || ln.Close() != nil
	}
	for range 100 {
		port := 20_000 + rand.IntN(10_000)
		if !taken(port) && !slices.ContainsFunc(offsets, func(offset int) bool { return taken(port + offset) }) {
			return port
		}
	}
	t.Fatal("there is no free port")
	return 0
}

// startRegistry runs a jar until ready holds.
func startRegistry(t *testing.T, name string, ready func() bool, args ...string) *process {
	t.Helper()
	home := t.TempDir()
	p := launch(t, append([]string{need(t, "java"), "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmx400m",
		"-Duser.home=" + home, "-Dnacos.home=" + home, "-Djava.io.tmpdir=" + home, "-Dderby.system.home=" + home,
		"-jar", peer(t, name), "--server.address=127.0.0.1"}, args...)...)
	for deadline := time.Now().Add(6 * patience); !ready(); {
		select {
		case <-p.exited:
			t.Fatalf("%s has exited", name)
		case <-time.After(200 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s never got ready", name)
		}
	}
	return p
}

func (p *process) crash() {
	p.Helper()
	must(p.T, p.cmd.Process.Kill())
	p.exitCode()
}

// tellRegistry returns the status, which is 0 without a reply, and the body.
func tellRegistry(method, address, body string) (int, string) {
	request, _ := http.NewRequest(method, address, strings.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	request.Close = true
	reply, err := (&http.Client{Timeout: 5 * time.Second}).Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer reply.Body.Close()
	text, _ := io.ReadAll(reply.Body)
	return reply.StatusCode, string(text)
}

func expectTold(t *testing.T, method, address, body string) {
	t.Helper()
	if status, text := tellRegistry(method, address, body); status/100 != 2 {
		t.Fatalf("%s %s: %d %s", method, address, status, text)
	}
}

func upstreamPort(t *testing.T, name string) string {
	address := namedUpstream(t, name)
	return address[strings.LastIndex(address, ":")+1:]
}

// keepAsking sends requests until the function that it returns is called. All must succeed.
func keepAsking(t *testing.T, urls ...string) (stop func()) {
	done := make(chan struct{})
	var group sync.WaitGroup
	for _, address := range urls {
		group.Go(func() {
			for sent := 1; ; sent++ {
				if got := fetch(address); !strings.HasPrefix(got, "200 ") {
					t.Errorf("request %d to %s: %s", sent, address, got)
					return
				}
				select {
				case <-done:
					t.Logf("%d requests to %s", sent, address)
					return
				case <-time.After(10 * time.Millisecond):
				}
			}
		})
	}
	stop = sync.OnceFunc(func() {
		close(done)
		group.Wait()
	})
	t.Cleanup(stop)
	return stop
}

func (p *process) awaitReply(path, want string) {
	p.Helper()
	eventually(p.T, path+" gives "+want, func() bool { return strings.HasPrefix(fetch(p.url+path), want) })
}

func (p *process) expectRegistry(name, metric string, value int) {
	p.Helper()
	p.expectMetric(fmt.Sprintf("sluice_registry_%s{registry=%q} %d", metric, name, value))
}

// realRegistry is what the test does to a real server.
type realRegistry struct {
	name, settings  string
	start           func() *process
	register, leave func(service, port string)
}

// survivesARestart starts the gateway before the registry, and returns it.
func (r realRegistry) survivesARestart(t *testing.T) *process {
	a, b, pay := upstreamPort(t, "a"), upstreamPort(t, "b"), upstreamPort(t, "pay")
	p := run(t, saveConfig(t, loopbackListeners+"[discovery]\nstart_timeout = '100ms'\nlocator.enabled = true\n[discovery."+r.name+"]\ninterval = '200ms'\n"+r.settings))
	p.expectRegistry(r.name, "up", 0)
	server := r.start()
	p.expectRegistry(r.name, "up", 1)
	expectFetch(t, "404", p.url+"/shop/x")
	instances := [][2]string{{"Shop", a}, {"Shop", b}, {"pay", pay}}
	for _, instance := range instances {
		r.register(instance[0], instance[1])
	}
	p.awaitReply("/shop/x", "200 a /x;")
	p.awaitReply("/shop/x", "200 b /x;")
	p.awaitReply("/pay/x", "200 pay /x;")

	stop := keepAsking(t, p.url+"/shop/x", p.url+"/pay/x")
	server.crash()
	p.expectRegistry(r.name, "up", 0)
	r.start()
	for i, instance := range instances {
		p.expectRegistry(r.name, "held_instances", len(instances)-i)
		p.expectRegistry(r.name, "instances", len(instances))
		r.register(instance[0], instance[1])
	}
	p.expectRegistry(r.name, "stale_seconds", 0)
	r.leave("Shop", a)
	p.expectRegistry(r.name, "instances", 2)
	eventually(t, "a gets no more requests", func() bool { return fetch(p.url+"/shop/x")+fetch(p.url+"/shop/x") == "200 b /x;200 b /x;" })
	stop()
	r.leave("pay", pay)
	p.expectRegistry(r.name, "instances", 1)
	return p
}

func TestIntegrationEureka(t *testing.T) {
	t.Parallel()
	port := registryPort(t)
	base := fmt.Sprintf("http://127.0.0.1:%d/eureka/", port)
	p := realRegistry{
		name: "eureka", settings: fmt.Sprintf("urls = %q", base),
		start: func() *process {
			return startRegistry(t, "eureka", func() bool { return strings.HasPrefix(fetch(base+"apps"), "200") },
				fmt.Sprint("--server.port=", port), "--eureka.instance.hostname=127.0.0.1", "--eureka.client.service-url.defaultZone="+base,
				"--eureka.client.register-with-eureka=false", "--eureka.client.fetch-registry=false",
				// Both of its caches are off. The inner one misses a change that comes while it is being filled.
				"--eureka.server.use-read-only-response-cache=false", "--eureka.server.response-cache-auto-expiration-in-seconds=0",
				"--spring.cloud.inetutils.preferred-networks=127.")
		},
		register: func(service, port string) {
			expectTold(t, "POST", base+"apps/"+service, fmt.Sprintf(`{"instance":{"instanceId":%[2]q,"app":%[1]q,"vipAddress":%[1]q,"status":"UP",
				"hostName":"127.0.0.1","ipAddr":"127.0.0.1","port":{"$":%[2]s,"@enabled":"true"},"leaseInfo":{"durationInSecs":600},
				"dataCenterInfo":{"@class":"com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo","name":"MyOwn"}}}`, service, port))
		},
		leave: func(service, port string) {
			if service == "pay" {
				expectTold(t, "PUT", base+"apps/PAY/"+port+"/status?value=OUT_OF_SERVICE", "")
			} else {
				expectTold(t, "DELETE", base+"apps/"+strings.ToUpper(service)+"/"+port, "")
			}
		},
	}.survivesARestart(t)
	p.awaitReply("/pay/x", "503")
}

// Nacos asks for a login only after its restart.
func TestIntegrationNacos(t *testing.T) {
	t.Parallel()
	port := registryPort(t, -1000, 1000, 1001)
	base := fmt.Sprintf("http://127.0.0.1:%d/nacos", port)
	anonymous := run(t, saveConfig(t, loopbackListeners+fmt.Sprintf("discovery = { start_timeout = '100ms', locator.enabled = true, nacos = { urls = %q, interval = '200ms' } }", base)))
	var login struct{ AccessToken string }
	instance := func(service, port string) string {
		return base + "/v1/ns/instance?" + url.Values{"serviceName": {service}, "ip": {"127.0.0.1"}, "port": {port}, "accessToken": {login.AccessToken},
			"metadata": {`{"preserved.heart.beat.timeout":"600000","preserved.ip.delete.timeout":"600000"}`}}.Encode()
	}
	starts := 0
	p := realRegistry{
		name: "nacos", settings: fmt.Sprintf("urls = %q\ntimeout = '3s'\nusername = 'nacos'\npassword = 'nacos'", base),
		start: func() *process {
			starts++
			return startRegistry(t, "nacos", func() bool {
				status, text := tellRegistry("POST", base+"/v1/auth/users/login?username=nacos&password=nacos", "")
				return status == http.StatusOK && json.Unmarshal([]byte(text), &login) == nil &&
					strings.HasPrefix(fetch(base+"/v1/ns/service/list?pageNo=1&pageSize=1&accessToken="+login.AccessToken), "200")
			}, fmt.Sprint("--server.port=", port), fmt.Sprint("--nacos.core.auth.enabled=", starts > 1))
		},
		register: func(service, port string) {
			expectTold(t, "POST", instance(service, port), "")
			anonymous.awaitReply("/"+strings.ToLower(service)+"/x", "200")
		},
		leave: func(service, port string) { expectTold(t, "DELETE", instance(service, port), "") },
	}.survivesARestart(t)
	p.awaitReply("/pay/x", "404")
	anonymous.expectRegistry("nacos", "up", 0)
	expectFetch(t, "200 pay", anonymous.url+"/pay/x")
	refused := run(t, saveConfig(t, loopbackListeners+fmt.Sprintf("discovery = { start_timeout = '100ms', nacos = { urls = %q, username = 'nacos', password = 'wrong' } }", base)))
	refused.awaitOutput("it refuses the login")
}

func TestIntegrationDNS(t *testing.T) {
	t.Parallel()
	dnsmasq, port, folder := need(t, "dnsmasq"), registryPort(t), t.TempDir()
	shop, light, heavy := upstreamPort(t, "shop"), upstreamPort(t, "light"), upstreamPort(t, "heavy")
	hosts := save(t, filepath.Join(folder, "hosts"), "")
	start := func(records ...string) *process {
		settings := fmt.Sprintf("port=%d\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\nlocal=/#/\naddn-hosts=%s\nhost-record=node.test,127.0.0.1\n", port, hosts)
		server := launch(t, dnsmasq, "--no-daemon", "--conf-file="+save(t, filepath.Join(folder, "dnsmasq.conf"), settings+strings.Join(records, "\n")))
		server.awaitOutput("started")
		return server
	}
	srv := func(port string, priority, weight int) string {
		return fmt.Sprintf("srv-host=_http._tcp.pay.test,node.test,%s,%d,%d", port, priority, weight)
	}
	records := []string{srv(light, 1, 1), srv(heavy, 1, 3)}
	for i := range 100 { // more than fits a UDP reply
		records = append(records, srv(light, 2, i))
	}
	server := start(records...)
	p := run(t, saveConfig(t, loopbackListeners+fmt.Sprintf(`discovery.locator.enabled = true
discovery.dns = { servers = "127.0.0.1:%d", interval = "50ms", services = { shop = "shop.test:%s", pay = "_http._tcp.pay.test" } }`, port, shop)))
	p.awaitReply("/pay/x", "200")
	var replies string
	for range 400 {
		replies += fetch(p.url + "/pay/x")
	}
	if n := strings.Count(replies, "200 heavy"); n < 250 || n > 350 || n+strings.Count(replies, "200 light") != 400 {
		t.Errorf("weight 3 of 4 got %d of 400 requests", n)
	}

	expectFetch(t, "404", p.url+"/shop/x")
	register := func() {
		save(t, hosts, "127.0.0.1 shop.test\n")
		must(t, server.cmd.Process.Signal(syscall.SIGHUP))
	}
	register()
	p.awaitReply("/shop/x", "200 shop /x;")

	stop := keepAsking(t, p.url+"/shop/x", p.url+"/pay/x")
	server.crash()
	p.expectRegistry("dns:shop", "up", 0)
	save(t, hosts, "")
	server = start(srv(light, 1, 1))
	p.expectRegistry("dns:shop", "held_instances", 1)
	p.expectRegistry("dns:pay", "instances", 1)
	register()
	p.expectRegistry("dns:shop", "stale_seconds", 0)
	stop()
}
