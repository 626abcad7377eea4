install_data('alerts.yml', 'dashboard.json', install_dir: get_option('datadir') / 'pemead/monitoring')
install_data('../cluster/haproxy.cfg', install_dir: get_option('datadir') / 'pemead/cluster')
