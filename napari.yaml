name: napari-hqrestore
display_name: HQ Restore
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-hqrestore.restore
      title: Restore
      python_name: napari_hqrestore.gui.restore_widget:Restore
    - id: napari-hqrestore.blurred_photo
      title: Blurred photo
      python_name: napari_hqrestore.samples:blurred_photo
    - id: napari-hqrestore.noisy_image
      title: Noisy image
      python_name: napari_hqrestore.samples:noisy_image
    - id: napari-hqrestore.micrograph
      title: Micrograph
      python_name: napari_hqrestore.samples:micrograph
  widgets:
    - command: napari-hqrestore.restore
      display_name: Restore
  menus:
    napari/layers/filter:
      - command: napari-hqrestore.restore
  sample_data:
    - command: napari-hqrestore.blurred_photo
      key: blurred-photo
      display_name: Blurred photo
    - command: napari-hqrestore.noisy_image
      key: noisy-image
      display_name: Noisy image
    - command: napari-hqrestore.micrograph
      key: micrograph
      display_name: Micrograph
