name: napari-hqrestore
display_name: HQ Restore
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-hqrestore.restore
      title: Restore
      python_name: napari_hqrestore.gui.widgets.restore:Restore
    - id: napari-hqrestore.super_resolve
      title: Super-resolve
      python_name: napari_hqrestore.gui.widgets.inverse:SuperResolve
    - id: napari-hqrestore.reconstruct
      title: Reconstruct
      python_name: napari_hqrestore.gui.widgets.inverse:Reconstruct
    - id: napari-hqrestore.compare
      title: Compare algorithms
      python_name: napari_hqrestore.gui.widgets.compare:Compare
    - id: napari-hqrestore.beads
      title: PSF from beads
      python_name: napari_hqrestore.gui.widgets.beads:PsfFromBeads
    - id: napari-hqrestore.batch
      title: Batch
      python_name: napari_hqrestore.gui.widgets.batch:BatchPanel
    - id: napari-hqrestore.get_reader
      title: Open a microscope or camera file
      python_name: napari_hqrestore.gui.layers.files.reader:get_reader
    - id: napari-hqrestore.write_image
      title: Save with calibration
      python_name: napari_hqrestore.gui.layers.files.writer:write_image
    - id: napari-hqrestore.blurred_photo
      title: Blurred photo
      python_name: napari_hqrestore.samples:blurred_photo
    - id: napari-hqrestore.shaken_photo
      title: Shaken photo
      python_name: napari_hqrestore.samples:shaken_photo
    - id: napari-hqrestore.noisy_image
      title: Noisy image
      python_name: napari_hqrestore.samples:noisy_image
    - id: napari-hqrestore.micrograph
      title: Micrograph
      python_name: napari_hqrestore.samples:micrograph
    - id: napari-hqrestore.shifted_frames
      title: Shifted frames
      python_name: napari_hqrestore.samples:shifted_frames
    - id: napari-hqrestore.sinogram
      title: Sinogram
      python_name: napari_hqrestore.samples:sinogram
    - id: napari-hqrestore.fluorescence_stack
      title: Fluorescence stack
      python_name: napari_hqrestore.samples:fluorescence_stack
    - id: napari-hqrestore.bead_stack
      title: Bead stack
      python_name: napari_hqrestore.samples:bead_stack
  widgets:
    - command: napari-hqrestore.restore
      display_name: Restore
    - command: napari-hqrestore.super_resolve
      display_name: Super-resolve
    - command: napari-hqrestore.reconstruct
      display_name: Reconstruct
    - command: napari-hqrestore.compare
      display_name: Compare algorithms
    - command: napari-hqrestore.beads
      display_name: PSF from beads
    - command: napari-hqrestore.batch
      display_name: Batch
  readers:
    - command: napari-hqrestore.get_reader
      accepts_directories: false
      filename_patterns: [
        "*.czi", "*.nd2", "*.lif", "*.dv", "*.r3d",
        "*.3fr", "*.arw", "*.cr2", "*.cr3", "*.crw", "*.dng", "*.erf", "*.iiq", "*.mrw", "*.nef",
        "*.nrw", "*.orf", "*.pef", "*.raf", "*.rw2", "*.rwl", "*.sr2", "*.srw",
      ]
  writers:
    - command: napari-hqrestore.write_image
      display_name: with calibration
      layer_types: [image]
      filename_extensions: [.ome.tif, .tif, .tiff, .png, .jpg, .jpeg, .ome.zarr, .zarr]
  menus:
    napari/layers/filter:
      - command: napari-hqrestore.restore
  sample_data:
    - command: napari-hqrestore.blurred_photo
      key: blurred-photo
      display_name: Blurred photo
    - command: napari-hqrestore.shaken_photo
      key: shaken-photo
      display_name: Shaken photo
    - command: napari-hqrestore.noisy_image
      key: noisy-image
      display_name: Noisy image
    - command: napari-hqrestore.micrograph
      key: micrograph
      display_name: Micrograph
    - command: napari-hqrestore.shifted_frames
      key: shifted-frames
      display_name: Shifted frames
    - command: napari-hqrestore.sinogram
      key: sinogram
      display_name: Sinogram
    - command: napari-hqrestore.fluorescence_stack
      key: fluorescence-stack
      display_name: Fluorescence stack
    - command: napari-hqrestore.bead_stack
      key: bead-stack
      display_name: Bead stack
