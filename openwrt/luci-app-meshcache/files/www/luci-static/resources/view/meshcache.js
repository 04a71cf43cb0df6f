'use strict';
'require dom';
'require form';
'require poll';
'require rpc';
'require uci';
'require view';

const callStatus = rpc.declare({ object: 'luci.meshcache', method: 'status' });

function fetchReport() {
	return callStatus().catch(error => ({ error: error.message }));
}

function size(bytes) {
	const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
	return (bytes / 1024 ** power).toFixed(power ? 1 : 0) + ' ' + ['B', 'KiB', 'MiB', 'GiB', 'TiB'][power];
}

// E() takes a bare string for HTML, and the members of an array for text.
function warning(text) {
	return E('p', { class: 'alert-message warning' }, [text]);
}

function renderReport(report) {
	const status = report.status;
	if (!status)
		return [warning(_('meshcache does not answer.') + ' ' + (report.error || ''))];

	const { hit, peer, miss, pass } = status.requests;
	const total = hit + peer + miss + pass;
	const share = n => total ? `${n} (${Math.round(100 * n / total)}%)` : '0';
	const ports = (status.intercept?.ports || []).map(port => port.name).join(', ');
	const rows = [
		[_('Version'), status.version],
		[_('Served from this access point'), share(hit)],
		[_('Served from a neighbour'), share(peer)],
		[_('Fetched from the web'), share(miss)],
		[_('Not cacheable'), share(pass)],
		[_('Uplink traffic'), size(status.bytes.uplink)],
		[_('Uplink traffic saved'), size(status.bytes.saved)],
		[_('Folder'), status.store.dir],
		[_('Objects stored'), `${status.store.objects} (${size(status.store.bytes)})`],
		[_('Access points in the mesh'), (status.mesh.members || []).length],
		[_('Intercepting on'), ports || _('none')],
	];
	return [
		...(status.problems || []).map(problem => warning(`${problem.text} ${problem.fix}`)),
		E('table', { class: 'table' }, rows.map(([label, value]) => E('tr', { class: 'tr' }, [
			E('td', { class: 'td left', width: '33%' }, [label]),
			E('td', { class: 'td left' }, [String(value)]),
		]))),
	];
}

// renderLink reads status_listen as the agent does: a bare port is loopback.
function renderLink(listen) {
	const [, host, port] = /^(.*):(\d+)$/.exec(listen || '') || [];
	if (!port || /^(127\.|localhost$|\[::1\]$)/i.test(host))
		return E('p', {}, [_('To reach the status page from here, set its address to :8090.')]);
	const everywhere = ['', '*', '0.0.0.0', '[::]'].includes(host);
	const href = `http://${everywhere ? window.location.hostname : host}:${port}/`;
	return E('p', {}, [E('a', { class: 'btn cbi-button', href, target: '_blank', rel: 'noreferrer' }, [_('Open the status page')])]);
}

function matching(pattern, advice) {
	return (section, value) => !value || pattern.test(value) || advice;
}

// The agent knows a section by its type. One that is missing is off, and can be added.
function addSection(map, type, title) {
	const section = map.section(form.TypedSection, type, title);
	section.anonymous = true;
	section.addremove = uci.sections('meshcache', type).length === 0;
	return section;
}

function addMain(map) {
	const s = addSection(map, 'meshcache', _('Cache'));
	const isSize = matching(/^\d+(\.\d+)? *[kmgt](i?b)?$|^\d{5,}$/i, _('Write a size like 512M or 2G.'));

	let o = s.option(form.Value, 'name', _('Name'), _('Default: the host name.'));
	o.datatype = 'maxlength(64)';

	o = s.option(form.Value, 'cache_dir', _('Folder'), _('"auto" is USB or SD storage while that is mounted, and otherwise RAM.'));
	o.placeholder = 'auto';
	o.validate = matching(/^(auto$|\/)/i, _('Write auto, or a path that starts with /.'));

	s.option(form.Value, 'disk_size', _('Size on disk'), _('Default: follows the storage.')).validate = isSize;
	s.option(form.Value, 'memory_size', _('Size in memory'), _('Default: follows the RAM.')).validate = isSize;

	o = s.option(form.ListValue, 'policy', _('What to keep'));
	o.value('', _('default'));
	['venue', 'local-external', 'lru', 'lfu', 'lfuda'].forEach(policy => o.value(policy));

	o = s.option(form.MultiValue, 'preset', _('Download services'), _('Rules that make their files cacheable.'));
	['apt', 'windows-update', 'office', 'xbox', 'playstation', 'nintendo', 'blizzard', 'steam'].forEach(preset => o.value(preset));

	o = s.option(form.Value, 'status_listen', _('Address of the status page'));
	o.placeholder = '127.0.0.1:8090';
	o.validate = matching(/^(off|((\*|localhost|[\d.]*|\[[\da-f:]+\]):)?\d{1,5})$/i, _('Write one like :8090 or 127.0.0.1:8090.'));

	s.option(form.Value, 'admin_token', _('Admin token'), _('The password of the status page.')).password = true;
}

function addIntercept(map) {
	const s = addSection(map, 'intercept', _('Interception'));

	const o = s.option(form.Flag, 'enabled', _("Cache visitors' traffic"));
	o.default = '1';
	o.rmempty = false;

	s.option(form.DynamicList, 'interface', _('Interfaces'), _('Default: every Wi-Fi AP interface.')).datatype = 'maxlength(15)';
	s.option(form.Flag, 'portal', _('Captive portal'), _('Leave visitors alone until they have signed in. The portal must trust the APs.'));
	s.option(form.DynamicList, 'bypass_client', _('Visitors to leave alone')).datatype = 'or(ipaddr,macaddr)';
	s.option(form.DynamicList, 'bypass_destination', _('Servers to leave alone')).datatype = 'ipaddr';
}

function addMesh(map) {
	const s = addSection(map, 'mesh', _('Mesh'));

	const o = s.option(form.Value, 'key', _('Venue key'), _('The same on every access point: 24 or more random characters. Without it, this one caches alone.'));
	o.password = true;
	o.datatype = 'minlength(24)';

	s.option(form.DynamicList, 'peer', _('Peers'), _('Needed only across routers.')).datatype = 'or(host,hostport)';
}

return view.extend({
	load() {
		return Promise.all([fetchReport(), uci.load('meshcache')]);
	},

	async render([report]) {
		const counters = E('div', {}, renderReport(report));
		poll.add(async () => dom.content(counters, renderReport(await fetchReport())), 10);

		const map = new form.Map('meshcache');
		[addMain, addIntercept, addMesh].forEach(add => add(map));
		return E('div', {}, [
			E('h2', {}, ['meshcache']),
			counters,
			renderLink(uci.get_first('meshcache', 'meshcache', 'status_listen')),
			await map.render(),
		]);
	},
});
