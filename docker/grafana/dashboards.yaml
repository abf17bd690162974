apiVersion: 1
providers:
  - name: osmc
    folder: osmc
    type: file
    options:
      path: /etc/osmc/dashboards
