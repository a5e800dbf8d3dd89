//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

// All that decides about a failed instance is left at its default.
const configFormat = `[server]
listen = "127.0.0.1:0"
io = %q
pid_file = "sluice.pid"

[server.tls]
listen = "127.0.0.1:0"
certificates = [{ cert_file = "certificate.pem" }]

[admin]
listen = "127.0.0.1:0"

[access_log]

[upstream]
idle_timeout = "2s"

[services.shop]
instances = [%[2]s]

[services.shop-h2]
instances = [%[2]s]
protocol = "h2"

[[routes]]
id = "shop-h2"
uri = "lb://shop-h2"
predicates = ["Path=/shop/**", "Header=X-Service, h2"]
filters = ["StripPrefix=1", "RequestId"]

[[routes]]
id = "shop"
uri = "lb://shop"
predicates = ["Path=/shop/**"]
filters = ["StripPrefix=1", "RequestId"]

[[routes]]
id = "generation-%[3]d"
uri = "no://op"
predicates = ["Path=/generation"]
filters = ["SetResponseHeader=X-Generation, %[3]d"]
`

// saveConfig lists the third instance in every other generation, so that its pool comes and goes.
func (r *rig) saveConfig() error {
	r.generation++
	var addresses []string
	for i := range 2 + r.generation%2 {
		addresses = append(addresses, strconv.Quote(r.instances[i].address))
	}
	path, text := r.gateway.configFile(), fmt.Appendf(nil, configFormat, r.gateway.io, strings.Join(addresses, ", "), r.generation)
	return errors.Join(os.WriteFile(path+".new", text, 0o600), os.Rename(path+".new", path))
}

// oneShot leaves no connection behind that would count as the gateway's.
var oneShot = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}

func (r *rig) reload(ctx context.Context) error {
	defer r.ledger.begin(reload, "")()
	if err := r.saveConfig(); err != nil {
		return err
	}
	if r.generation%3 == 0 {
		if err := r.gateway.hangUp(); err != nil {
			return err
		}
	}
	return await(ctx, fmt.Sprint("configuration ", r.generation, " to serve"), func() bool {
		reply, err := oneShot.Get("http://" + r.gateway.plain + "/generation")
		return err == nil && reply.Body.Close() == nil && reply.Header.Get("X-Generation") == strconv.Itoa(r.generation)
	})
}

func (r *rig) upgrade(ctx context.Context) error {
	defer r.ledger.begin(upgrade, "")()
	return r.gateway.upgrade(ctx)
}

// killOne returns once the instance is back, so there is never more than one dead.
func (r *rig) killOne(ctx context.Context) error {
	in := &r.instances[rand.N(len(r.instances))]
	end := r.ledger.begin(kill, in.address)
	err := in.cmd.Process.Kill()
	_ = in.cmd.Wait() // its sockets are closed by now
	if end(); err != nil {
		return err
	}
	pause(ctx, 200*time.Millisecond+rand.N(600*time.Millisecond))
	return r.revive(ctx, in)
}
